"""Scores recipes over folds: their papers' accuracy, and the events that a motor would get.

Folds run through joblib, so ``joblib.parallel_config`` says on how many cores, or where.
"""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeVar

import joblib

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.evaluation.confusion import Confusion, Prediction
from emgd.models.evaluation.events import (
    EventFigures,
    EventTally,
    event_figures,
    first_answers,
    score_events,
)
from emgd.models.evaluation.splits import Fold
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.features import FeatureSet
from emgd.models.recipes.published.predictor import FeatureTable, Predictor
from emgd.models.recipes.published.recipe import Cut, PublishedRecipe, describe
from emgd.models.recipes.published.rules import PublishedRule
from emgd.models.recipes.published.segmenters import Windows
from emgd.models.recipes.training_set import TrainingSet, gather, gesture_names, moving_channels
from emgd.models.recognizer import replay
from emgd.models.signal.kind import SignalKind

T = TypeVar("T")

Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""Passes on results as they come, given how many there will be and what they are for."""
Unit = Literal["repetition", "segment", "window"]


class Setup(NamedTuple):
    """What a study is told. What it is not, each fold finds out from its own training side."""

    channels: Sequence[int] | None = None
    kind: SignalKind | None = None
    mains_hz: float | None = None
    progress: Progress | None = None

    def gather(self, signals: Sequence[LabelledSignal]) -> TrainingSet:
        """As ``train`` would. Whether one gesture is enough is for the recipe to say."""
        channels = self.channels or moving_channels(signals, self.kind)
        return gather(signals, channels, self.kind, self.mains_hz, one_gesture=True)


def _run_folds(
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


class RecipeVariant(NamedTuple):
    """One cell of a comparison."""

    recipe: Recipe
    channels: tuple[int, ...] | None = None
    """Counted from 1; None for those of the study."""


class Score(NamedTuple):
    confusion: Confusion
    training_cpu_s: float


def unit_of(recipe: Recipe) -> Unit:
    """What a recipe's accuracy is a share of."""
    if not isinstance(recipe, PublishedRecipe):
        return "repetition"
    return "window" if isinstance(recipe.segmenter, Windows) else "segment"


def score_variants(
    variants: Sequence[RecipeVariant], folds: Sequence[Fold], setup: Setup, title: str
) -> list[Score]:
    """Each variant's confusions pooled over the folds, and its mean training time.

    Neighbours in ``variants`` share what they can of filtering, segments and features.
    """
    by_fold = _run_folds(partial(_score_fold, variants), folds, setup, title)
    return [
        Score(
            Confusion.pooled([score.confusion for score in scores]),
            sum(score.training_cpu_s for score in scores) / len(scores),
        )
        for scores in zip(*by_fold, strict=True)
    ]


def fold_gestures(fold: Fold) -> tuple[str, ...]:
    """Those of both sides: a gesture that training never saw counts as wrong."""
    return gesture_names([*fold.train, *(trial.signal for trial in fold.test)])


def _describe_test(
    cuts: Sequence[Cut], features: FeatureSet, gestures: Sequence[str]
) -> FeatureTable | None:
    return describe(cuts, features, gestures) if cuts else None


def classify(
    predictor: Predictor, trained: Sequence[str], test: FeatureTable | None, gestures: Sequence[str]
) -> Confusion:
    """Score a predictor of the gestures ``trained`` on examples of ``gestures``."""
    if test is None:
        return Confusion.of((), gestures)
    pairs = zip(test.classes.tolist(), predictor.predict(test.features)[0].tolist(), strict=True)
    return Confusion.of(
        (Prediction(gestures[done], trained[seen]) for done, seen in pairs), gestures
    )


def _score_fold(
    variants: Sequence[RecipeVariant], fold: Fold, training: TrainingSet
) -> list[Score]:
    for module in ("sklearn.svm", "sklearn.discriminant_analysis"):
        import_module(module)  # or the first variant's training time would include it
    scores: list[Score] = []
    for channels, alike in itertools.groupby(variants, lambda variant: variant.channels):
        narrowed, frontend = training, training.frontend
        if channels is not None:
            narrowed = Setup(channels, frontend.kind, frontend.mains_hz).gather(fold.train)
        for _, group in itertools.groupby((variant.recipe for variant in alike), _cutting):
            recipes = list(group)
            if published := [one for one in recipes if isinstance(one, PublishedRecipe)]:
                scores += _score_published(published, fold, narrowed)
            else:
                scores += (_score_by_replay(recipe, fold, narrowed) for recipe in recipes)
    return scores


def _cutting(recipe: Recipe) -> object:
    return (recipe.filters, recipe.segmenter) if isinstance(recipe, PublishedRecipe) else None


def _score_by_replay(recipe: Recipe, fold: Fold, training: TrainingSet) -> Score:
    began_s = time.thread_time()
    model = recipe.fit(training)
    cpu_s = time.thread_time() - began_s
    answers = [
        answer
        for signal, span_s in fold.test
        for answer in first_answers(signal, replay(model, signal, locked=False), span_s)
    ]
    return Score(Confusion.of(answers, fold_gestures(fold)), cpu_s)


def _score_published(
    recipes: Sequence[PublishedRecipe], fold: Fold, training: TrainingSet
) -> Iterator[Score]:
    """Score recipes that cut alike. Each one's time includes the stages that it shares."""
    began_s = time.thread_time()
    cutter = recipes[0].cutter(training)
    training_cuts = cutter.training_cuts
    cutting_s = time.thread_time() - began_s
    test_cuts, gestures = cutter.cut([trial.alone() for trial in fold.test]), fold_gestures(fold)
    for features, alike in itertools.groupby(recipes, lambda r: r.feature_set(training.frontend)):
        began_s = time.thread_time()
        examples = describe(training_cuts, features, training.gestures)
        shared_s = cutting_s + time.thread_time() - began_s
        test = _describe_test(test_cuts, features, gestures)
        for recipe in alike:
            began_s = time.thread_time()
            predictor = recipe.fit_predictor(examples)
            cpu_s = shared_s + time.thread_time() - began_s
            yield Score(classify(predictor, training.gestures, test, gestures), cpu_s)


class FoldResult(NamedTuple):
    name: str
    wearer: str
    confusion: Confusion
    tally: EventTally


class Spread(NamedTuple):
    """Of a figure over the folds. ``sd`` is the sample's, and None for a single fold."""

    mean: float
    sd: float | None
    min: float
    max: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        sd = statistics.stdev(values) if len(values) > 1 else None
        return cls(statistics.fmean(values), sd, min(values), max(values))


@dataclass(frozen=True)
class Evaluation:
    recipe: Recipe
    caution: float
    folds: Sequence[FoldResult]

    @property
    def unit(self) -> Unit:
        return unit_of(self.recipe)

    @property
    def confusion(self) -> Confusion:
        """Pooled over the folds; it holds the accuracy, and each gesture's precision and recall."""
        return Confusion.pooled([fold.confusion for fold in self.folds])

    @property
    def events(self) -> EventFigures:
        wearers: dict[str, EventTally] = defaultdict(EventTally)
        for fold in self.folds:
            wearers[fold.wearer] += fold.tally
        return event_figures(list(wearers.values()))

    @property
    def spread(self) -> dict[str, Spread]:
        return {
            "accuracy": Spread.of([fold.confusion.accuracy for fold in self.folds]),
            "f1": Spread.of([fold.tally.f1 for fold in self.folds]),
        }


def evaluate(
    folds: Sequence[Fold],
    recipe: Recipe,
    setup: Setup | None = None,
    caution: float = DEFAULT_CAUTION,
) -> Evaluation:
    """Train afresh for each fold, and replay its test side through the recognizer."""
    work = partial(_evaluate_fold, recipe, caution)
    return Evaluation(recipe, caution, _run_folds(work, folds, setup or Setup(), "Folds"))


def _evaluate_fold(recipe: Recipe, caution: float, fold: Fold, training: TrainingSet) -> FoldResult:
    gestures, confusion = fold_gestures(fold), None
    if isinstance(recipe, PublishedRecipe):
        cutter = recipe.cutter(training)
        model = recipe.fit_cuts(cutter)
        assert isinstance(model.rule, PublishedRule)
        cuts = cutter.cut([trial.alone() for trial in fold.test])
        test = _describe_test(cuts, model.rule.features, gestures)
        confusion = classify(model.rule.predictor, model.gestures, test, gestures)
    else:
        model = recipe.fit(training)
    tally = EventTally()
    for signal, span_s in fold.test:
        tally += score_events(
            signal, replay(model, signal, caution, locked=False), model.frontend.kind, span_s
        )
    confusion = confusion or Confusion.of(tally.answers, gestures)
    return FoldResult(fold.name, fold.wearer, confusion, tally)
