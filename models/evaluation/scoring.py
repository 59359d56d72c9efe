"""Scores a model that exists, on cued gestures and on daily life."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError, list_a_few
from emgd.models.evaluation.confusion import Confusion, Prediction
from emgd.models.evaluation.events import (
    EventTally,
    first_answers,
    keep_gestures,
    score_daily_life,
    score_events,
    score_toggles,
    toggles_as_gestures,
)
from emgd.models.evaluation.splits import Trial
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Model
from emgd.models.recognizer import Event, replay
from emgd.models.repetitions import gesture_labels


class TrialScore(NamedTuple):
    """What a model made of one stretch of signal."""

    signal: LabelledSignal
    events: list[Event]
    """Those of a model that is never locked. A toggle is a start and an end of the wake gesture."""
    answers: list[Prediction]
    """For each repetition, those of the wake gesture too."""
    gestures: EventTally
    """Of all gestures but the wake gesture, as if never locked."""
    toggles: EventTally = EventTally()
    """Of the wake gesture alone."""
    n_past_lock: int = 0
    """The false starts that remain if the model begins locked, as a daemon's does."""


@dataclass(frozen=True)
class ModelScore:
    model: Model
    caution: float
    trials: Sequence[TrialScore]

    @property
    def confusion(self) -> Confusion:
        answers = [answer for trial in self.trials for answer in trial.answers]
        names = {*self.model.gestures, *(answer.performed for answer in answers)}
        return Confusion.of(answers, sorted(names))

    @property
    def gestures(self) -> EventTally:
        return sum((trial.gestures for trial in self.trials), EventTally())

    @property
    def toggles(self) -> EventTally:
        return sum((trial.toggles for trial in self.trials), EventTally())

    @property
    def false_starts(self) -> Counter[str]:
        """For each gesture that has any; for the wake gesture, its false toggles."""
        return Counter(self.gestures.false_starts + self.toggles.false_starts)


def score_recordings(
    model: Model, signals: Sequence[LabelledSignal], caution: float = DEFAULT_CAUTION
) -> ModelScore:
    """Replay whole recordings. One with no gesture's label counts as daily life."""
    for signal in signals:
        model.frontend.check_fits(signal.name, signal.rate_hz, signal.n_channels)
    labelled = [signal for signal in signals if gesture_labels(signal)]
    names = sorted({label.name for signal in labelled for label in gesture_labels(signal)})
    if names and not set(names) & set(model.gestures):
        raise ModelError(
            f"{list_a_few(signal.name for signal in labelled)}: the labels are "
            f"{list_a_few(names, 8)}, but the model knows {list_a_few(model.gestures, 8)}. "
            "Use a model trained on these gestures, or rename the labels"
        )
    trials = [score_trial(model, Trial.whole(one), caution, one not in labelled) for one in signals]
    return ModelScore(model, caution, trials)


def score_trial(
    model: Model, trial: Trial, caution: float, is_daily_life: bool = False
) -> TrialScore:
    """Gestures and the lock are scored apart, or one missed toggle would hide all that follows."""
    (signal, span_s), kind, wake = trial, model.frontend.kind, model.wake_gesture
    others, muscles_s = keep_gestures(signal, kind, lambda name: name != wake)

    def tally(events: list[Event]) -> EventTally:
        if is_daily_life:
            return score_daily_life(signal, events)
        return score_events(others, events, kind, span_s, muscles_s)

    lockless = msgspec.structs.replace(model, wake=None)
    unlocked = [
        event for event in replay(lockless, signal, caution, locked=False) if event.gesture != wake
    ]
    if wake is None:
        gestures = tally(unlocked)
        return TrialScore(signal, unlocked, list(gestures.answers), gestures)
    worn = list(replay(model, signal, caution, locked=True))
    toggled = [event for event in toggles_as_gestures(worn) if event.gesture == wake]
    events = list(heapq.merge(unlocked, toggled, key=lambda event: event.sample))
    return TrialScore(
        signal,
        events,
        first_answers(signal, events, span_s),
        tally(unlocked),
        score_toggles(signal, worn, kind, wake, None if is_daily_life else span_s),
        len(tally(worn).false_starts),
    )
