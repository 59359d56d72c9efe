"""Works through folds with joblib. ``joblib.parallel_config`` says on how many cores, or where."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import joblib

from emgd.models.errors import ModelError
from emgd.models.evaluation.splits import Fold
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.training_set import TrainingSet, gather, moving_channels
from emgd.models.signal.kind import SignalKind

T = TypeVar("T")

Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""Passes on results as they come, given how many there will be and what they are for."""


class Setup(NamedTuple):
    """What a study is told. What it is not, each fold finds out from its own training side."""

    channels: Sequence[int] | None = None
    kind: SignalKind | None = None
    mains_hz: float | None = None
    progress: Progress | None = None

    def gather(self, signals: Sequence[LabelledSignal]) -> TrainingSet:
        """As ``train`` would. Whether one gesture is enough is for the recipe to say."""
        channels = self.channels or moving_channels(signals)
        return gather(signals, channels, self.kind, self.mains_hz, one_gesture=True)


def run_folds(
    work: Callable[[Fold, TrainingSet], T], folds: Sequence[Fold], setup: Setup, title: str
) -> list[T]:
    """``work`` on each fold and its training set, in order."""
    portable = setup._replace(progress=None)
    jobs = (joblib.delayed(_run)(work, fold, portable) for fold in folds)
    n_jobs = min(joblib.effective_n_jobs(None), len(folds))  # an idle worker still costs its start
    results = joblib.Parallel(n_jobs, return_as="generator")(jobs)
    return list(setup.progress(results, len(folds), title) if setup.progress else results)


def _run(work: Callable[[Fold, TrainingSet], T], fold: Fold, setup: Setup) -> T:
    try:
        return work(fold, setup.gather(fold.train))
    except ModelError as error:
        raise ModelError(f"in training for {fold.name}: {error}") from error
