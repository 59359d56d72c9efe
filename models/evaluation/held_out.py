"""The check after training: on signal not seen, is each gesture recognized, and nothing else?"""

import itertools
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.scoring import ModelScore, TrialScore, score_recordings, score_trial
from emgd.models.evaluation.splits import split_repetitions
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Frontend, Model
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.training_set import TrainingSet, gesture_names
from emgd.models.training import train

_CONFUSED_SHARE = 0.15  # of a pair's repetitions, taken for each other
_MISSED_SHARE = 0.25  # of a gesture's repetitions
_IF_CONFUSED = (
    "Make the two more unlike, move an electrode onto a muscle that only one of them uses, or "
    "drop one"
)
_IF_MISSED = "Perform it more firmly and the same way each time, or run with a lower `caution`"
_IF_FIRING = (
    "Make such a gesture firmer and less like what your hand does anyway, drop it, or run with a "
    "higher `caution`"
)
_OR_LOCK = ". A `wake` gesture lets you keep the device locked while you do other things"
_IF_TOGGLING = "Choose a `wake` gesture that you never make by chance, such as a double tap"


class Trouble(msgspec.Struct, frozen=True):
    """Two gestures that are taken for each other, or one that is often missed or starts unmeant."""

    gestures: tuple[str, ...]
    finding: str
    """What happened, as plain text."""
    advice: str
    """What to do. Arguments are in backticks, as in a ``ModelError``."""


class HeldOut(msgspec.Struct, frozen=True):
    """The outcome, as plain data. A repetition is right if the first start in it is."""

    confusion: Confusion | None = None
    """None if there could be no check; ``reason`` then says why."""
    reason: str = ""
    accuracy: dict[str, float] = {}
    """For each gesture that was tested, in percent."""
    confused: tuple[Trouble, ...] = ()
    """The worst pair first."""
    missed: tuple[Trouble, ...] = ()
    idle_s: float = 0.0
    """How much movement to ignore was tested."""
    n_false_starts: int = 0
    """In that time, with the lock's false toggles."""
    firing: tuple[Trouble, ...] = ()
    """The gestures that they were of, the worst first."""
    divided: tuple[str, ...] = ()
    """Gestures that were tested on one half of a clip, after training on the other."""


def check_held_out(
    signals: Sequence[LabelledSignal],
    recipe: Recipe,
    frontend: Frontend,
    caution: float = DEFAULT_CAUTION,
    wake: str | None = None,
) -> HeldOut:
    """Train on half of the repetitions and of the movement to ignore, replay the rest, and swap.

    ``frontend`` and ``wake`` are those of the model trained on all of ``signals``.
    """
    gestures = gesture_names(signals)
    trials: list[TrialScore] = []
    try:
        folds = split_repetitions(signals, max_folds=2)
    except ModelError as error:
        return HeldOut(reason=str(error))
    for fold in folds:
        try:
            model = _fit(TrainingSet(fold.train, gestures, frontend), recipe, wake)
        except ModelError as error:
            return HeldOut(reason=f"half of the repetitions are too few to train on ({error})")
        trials += (score_trial(model, trial, caution) for trial in fold.test)
    return replace(_judged(ModelScore(model, caution, trials)), divided=folds[0].divided)


def score_model(
    model: Model, signals: Sequence[LabelledSignal], caution: float = DEFAULT_CAUTION
) -> HeldOut:
    """The same outcome for a model that is trained already, perhaps on these very recordings."""
    return _judged(score_recordings(model, signals, caution))


def _fit(training: TrainingSet, recipe: Recipe, wake: str | None) -> Model:
    if wake is None:
        return recipe.fit(training)
    signals, frontend = training.signals, training.frontend
    channels, kind, mains_hz = frontend.channels, frontend.kind, frontend.mains_hz
    return train(signals, recipe, channels=channels, kind=kind, mains_hz=mains_hz, wake=wake)


def _judged(score: ModelScore) -> HeldOut:
    confusion, wake = score.confusion, score.model.wake_gesture
    names, counts = confusion.gestures, confusion.counts
    pairs = []
    for a, b in itertools.combinations(range(len(names)), 2):
        n_swapped, n_done = counts[a][b] + counts[b][a], sum(counts[a]) + sum(counts[b])
        if n_swapped and n_swapped >= _CONFUSED_SHARE * n_done:
            finding = (
                f"{names[a]} and {names[b]} were taken for each other in {n_swapped} of {n_done} "
                "repetitions"
            )
            pairs.append((n_swapped / n_done, Trouble((names[a], names[b]), finding, _IF_CONFUSED)))
    missed = tuple(
        Trouble((name,), f"{name} gave no event in {row[-1]} of {sum(row)} repetitions", _IF_MISSED)
        for name, row in zip(names, counts, strict=True)
        if row[-1] > _MISSED_SHARE * sum(row)
    )
    firing = tuple(
        Trouble(
            (name,),
            f"{name} {'toggled the lock' if name == wake else 'started'} "
            f"{'once' if count == 1 else f'{count} times'} in everyday movement",
            _IF_TOGGLING if name == wake else _IF_FIRING if wake else _IF_FIRING + _OR_LOCK,
        )
        for name, count in score.false_starts.most_common()
    )
    return HeldOut(
        confusion,
        accuracy={name: share for name, share in confusion.recall.items() if share is not None},
        confused=tuple(trouble for _, trouble in sorted(pairs, key=lambda pair: -pair[0])),
        missed=missed,
        idle_s=score.gestures.idle_s,
        n_false_starts=score.false_starts.total(),
        firing=firing,
    )
