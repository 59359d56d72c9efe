"""The quick check that follows training: is each gesture recognized in repetitions not seen?"""

import itertools
from collections.abc import Iterable, Sequence

import msgspec

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.evaluation.confusion import Confusion, Prediction
from emgd.models.evaluation.events import first_answers
from emgd.models.evaluation.splits import Trial, split_repetitions
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Frontend, Model
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.training_set import TrainingSet, gesture_names
from emgd.models.recognizer import replay

_CONFUSED_SHARE = 0.15  # of a pair's repetitions, taken for each other
_MISSED_SHARE = 0.25  # of a gesture's repetitions
_IF_CONFUSED = (
    "Make the two more unlike, move an electrode onto a muscle that only one of them uses, or "
    "drop one"
)
_IF_MISSED = "Perform it more firmly and the same way each time, or run with a lower --caution"


class Trouble(msgspec.Struct, frozen=True):
    """Two gestures that are taken for each other, or one that is often missed."""

    gestures: tuple[str, ...]
    finding: str
    """What happened, as plain text."""
    advice: str
    """What to do. It is the same for all troubles of a kind."""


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


def check_held_out(
    signals: Sequence[LabelledSignal],
    recipe: Recipe,
    frontend: Frontend,
    caution: float = DEFAULT_CAUTION,
) -> HeldOut:
    """Train on half of each gesture's repetitions and replay the rest, then the other way round.

    ``frontend`` is that of the model trained on all of ``signals``.
    """
    gestures = gesture_names(signals)
    answers: list[Prediction] = []
    try:
        for fold in split_repetitions(signals, max_folds=2):
            try:
                model = recipe.fit(TrainingSet(fold.train, gestures, frontend))
            except ModelError as error:
                return HeldOut(reason=f"half of the repetitions are too few to train on ({error})")
            answers += replay_answers(model, fold.test, caution)
    except ModelError as error:
        return HeldOut(reason=str(error))
    return _judged(Confusion.of(answers, gestures))


def score_model(
    model: Model, signals: Sequence[LabelledSignal], caution: float = DEFAULT_CAUTION
) -> HeldOut:
    """The same outcome for a model that is trained already, perhaps on these very recordings."""
    gestures = sorted({*model.gestures, *gesture_names(signals)})
    return _judged(
        Confusion.of(replay_answers(model, map(Trial.whole, signals), caution), gestures)
    )


def replay_answers(model: Model, trials: Iterable[Trial], caution: float) -> list[Prediction]:
    """For each repetition of the trials, the first gesture that the model starts in it."""
    return [
        answer
        for signal, span_s in trials
        for answer in first_answers(signal, replay(model, signal, caution), span_s)
    ]


def _judged(confusion: Confusion) -> HeldOut:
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
    return HeldOut(
        confusion,
        accuracy={name: share for name, share in confusion.recall.items() if share is not None},
        confused=tuple(trouble for _, trouble in sorted(pairs, key=lambda pair: -pair[0])),
        missed=missed,
    )
