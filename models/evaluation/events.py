"""Scores events against labels: F1, delay, release, holds, and starts that nobody meant."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import msgspec
import numpy as np
from scipy import ndimage
from scipy.signal import butter, sosfiltfilt

from emgd.models.evaluation.confusion import Prediction, percent
from emgd.models.labelled import IGNORE, Floats, Label, LabelledSignal
from emgd.models.recognizer import Event
from emgd.models.repetitions import active_span, gesture_labels
from emgd.models.signal.kind import SignalKind

TOLERANCE_S = 0.5
"""How long before or after its label a start may come."""

_REACTION_S = 1.0  # the beginning of each hold, which `held` leaves out
_RELEASE_LEAD_S = 0.2  # a release is timed if the gesture was on this long before the offset
_RELEASE_REST_S = 1.0  # and if this much rest follows
_FEWEST_RELEASES = 11  # for their median to be reported
_TICK_S = 0.01  # the resolution of times at rest and in a hold
_SMOOTHING_S = 0.05
_HIGH_PASS_HZ = 20.0


@dataclass(frozen=True)
class EventTally:
    """Counts behind the event figures. Add those of one wearer's recordings with ``+``."""

    answers: tuple[Prediction, ...] = ()
    """For each repetition, the first gesture that started in it."""
    delays_s: tuple[float, ...] = ()
    """For each hit, the time since the muscles' onset."""
    n_starts: int = 0
    n_stray: int = 0
    rest_s: float = 0.0
    hold_s: float = 0.0
    held_s: float = 0.0
    releases_s: tuple[float, ...] = ()
    """For each gesture that was on until the muscles relaxed, the time from then to its end."""
    idle_s: float = 0.0
    """The time of daily life, which includes stretches labelled ``ignore``."""
    false_starts: tuple[str, ...] = ()
    """The gesture of each start in that time."""

    def __add__(self, other: "EventTally") -> "EventTally":
        return EventTally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def f1(self) -> float:
        """In percent; 0 if there was neither a gesture nor a start."""
        return percent(2 * len(self.delays_s), len(self.answers) + self.n_starts) or 0.0


class EventFigures(msgspec.Struct, frozen=True):
    """``f1`` and ``held`` are in percent. None stands for nothing to measure."""

    f1: float
    delay_ms: int | None
    stray_per_min: float | None
    held: float | None
    release_ms: int | None
    false_per_h: float | None


def event_figures(wearers: Sequence[EventTally]) -> EventFigures:
    """F1 and held are means over the wearers' tallies; the other figures are pooled."""
    pool = sum(wearers, EventTally())
    held = [100 * tally.held_s / tally.hold_s for tally in wearers if tally.hold_s]
    has_releases = len(pool.releases_s) >= _FEWEST_RELEASES
    return EventFigures(
        f1=round(float(np.mean([tally.f1 for tally in wearers])), 1),
        delay_ms=round(1000 * float(np.median(pool.delays_s))) if pool.delays_s else None,
        stray_per_min=round(60 * pool.n_stray / pool.rest_s, 2) if pool.rest_s else None,
        held=round(float(np.mean(held)), 1) if held else None,
        release_ms=round(1000 * float(np.median(pool.releases_s))) if has_releases else None,
        false_per_h=round(3600 * len(pool.false_starts) / pool.idle_s, 1) if pool.idle_s else None,
    )


def first_answers(
    signal: LabelledSignal, events: Iterable[Event], span_s: tuple[float, float] = (0, math.inf)
) -> list[Prediction]:
    """For each repetition in ``span_s``, the first gesture that started in it.

    A gesture that is recognized in hindsight, with its end at once, counts at its middle.
    """
    events, labels = list(events), gesture_labels(signal)
    recognized: dict[int, str] = {}
    for event, following in itertools.zip_longest(events, events[1:]):
        time_s = event.sample / signal.rate_hz
        if following is not None and following.sample == event.sample:
            time_s = (event.onset_sample / signal.rate_hz + time_s) / 2
        if event.kind == "start" and event.gesture and (near := _near(labels, time_s)):
            # Where labels touch, a start belongs to the one of its name, or else to the nearest.
            ranks = [
                (
                    labels[i].name != event.gesture,
                    labels[i].name == event.gesture and i in recognized,
                    max(labels[i].onset_s - time_s, time_s - labels[i].end_s),
                    i,
                )
                for i in near
            ]
            recognized.setdefault(min(ranks)[-1], event.gesture)
    return [Prediction(labels[i].name, recognized.get(i)) for i in _within(labels, span_s)]


def score_events(
    signal: LabelledSignal,
    events: Iterable[Event],
    kind: SignalKind,
    span_s: tuple[float, float] = (0, math.inf),
    muscles_s: Sequence[tuple[float, float]] | None = None,
) -> EventTally:
    """Tally one recording's events. Only ``span_s`` is scored; the rest is context.

    A hit is the first start of the right name within ``TOLERANCE_S`` of a label. Every other
    start is an error, and a stray one if no label is that near. A stray start under an
    ``ignore`` label is a false start too. ``muscles_s`` saves calling ``muscle_spans_s`` again.
    """
    events = [event for event in events if event.kind in ("start", "end")]
    labels, false_starts = gesture_labels(signal), []
    ignored = [label for label in signal.labels if label.name == IGNORE]
    scored = _within(labels, span_s)
    hit_times_s: dict[int, float] = {}
    n_errors = n_stray = 0
    for event in events:
        if event.kind != "start":
            continue
        time_s = event.sample / signal.rate_hz
        near = _near(labels, time_s)
        waiting = [i for i in near if labels[i].name == event.gesture and i not in hit_times_s]
        if waiting:
            hit_times_s[waiting[0]] = time_s
        elif span_s[0] <= time_s < span_s[1]:
            n_errors += 1
            n_stray += not near
            if not near and any(label.onset_s <= time_s < label.end_s for label in ignored):
                false_starts.append(event.gesture or "")

    muscles_s = muscle_spans_s(signal, kind) if muscles_s is None else muscles_s
    delays_s = tuple(hit_times_s[i] - muscles_s[i][0] for i in scored if i in hit_times_s)
    ticks_s = np.arange(span_s[0], min(span_s[1], signal.duration_s), _TICK_S)
    latest = np.searchsorted([e.sample / signal.rate_hz for e in events], ticks_s, side="right")
    gesture_on = np.array(["", *(e.gesture if e.kind == "start" else "" for e in events)])[latest]

    def ticks(from_s: float, to_s: float) -> slice:
        return slice(*np.searchsorted(ticks_s, [from_s, to_s]))

    is_rest, is_idle = np.ones(len(ticks_s), bool), np.zeros(len(ticks_s), bool)
    n_hold = n_held = 0
    releases_s = []
    for index, (label, (_, offset_s)) in enumerate(zip(labels, muscles_s, strict=True)):
        near_from = np.searchsorted(ticks_s, label.onset_s - TOLERANCE_S)
        is_rest[near_from : np.searchsorted(ticks_s, label.end_s + TOLERANCE_S, "right")] = False
        hold = gesture_on[ticks(label.onset_s + _REACTION_S, offset_s)]
        n_hold += len(hold)
        n_held += int(np.count_nonzero(hold == label.name))
        next_onset_s = labels[index + 1].onset_s if index + 1 < len(labels) else math.inf
        if index in scored and next_onset_s > label.end_s + _RELEASE_REST_S:
            is_on = gesture_on[ticks(offset_s - _RELEASE_LEAD_S, math.inf)] == label.name
            if is_on[:1].any() and not is_on.all():
                releases_s.append(_TICK_S * int(is_on.argmin()) - _RELEASE_LEAD_S)
    for label in ignored:
        is_idle[ticks(label.onset_s, label.end_s)] = True
    for onset_s, duration_s in signal.gaps:
        is_idle[ticks(onset_s, onset_s + duration_s)] = False
    return EventTally(
        answers=tuple(first_answers(signal, events, span_s)),
        delays_s=delays_s,
        n_starts=len(delays_s) + n_errors,
        n_stray=n_stray,
        rest_s=_TICK_S * int(is_rest.sum()),
        hold_s=_TICK_S * n_hold,
        held_s=_TICK_S * n_held,
        releases_s=tuple(releases_s),
        idle_s=_TICK_S * int((is_idle & is_rest).sum()),
        false_starts=tuple(false_starts),
    )


def score_daily_life(signal: LabelledSignal, events: Iterable[Event]) -> EventTally:
    """Tally a recording in which no gesture was meant. It adds to false starts, and not to F1."""
    return EventTally(
        idle_s=sum(stop - first for first, stop in signal.unbroken_spans()) / signal.rate_hz,
        false_starts=tuple(event.gesture or "" for event in events if event.kind == "start"),
    )


def score_toggles(
    signal: LabelledSignal,
    events: Iterable[Event],
    kind: SignalKind,
    wake_gesture: str,
    span_s: tuple[float, float] | None = None,
) -> EventTally:
    """Tally the lock alone: each toggle by the wearer is a start of the only gesture that counts.

    A whole recording with no gesture's label is daily life.
    """
    toggles = [event for event in toggles_as_gestures(events) if event.gesture == wake_gesture]
    if span_s is None and not gesture_labels(signal):
        return score_daily_life(signal, toggles)
    wake_only, muscles_s = keep_gestures(signal, kind, lambda name: name == wake_gesture)
    tally = score_events(wake_only, toggles, kind, span_s or (0, math.inf), muscles_s)
    return replace(tally, hold_s=0.0, held_s=0.0)  # a toggle is not held


def keep_gestures(
    signal: LabelledSignal, kind: SignalKind, is_kept: Callable[[str], bool]
) -> tuple[LabelledSignal, list[tuple[float, float]]]:
    """The signal with only some gestures labelled, and their ``muscle_spans_s``.

    Those are found with every label in place, or the end of one gesture could pass for an onset.
    """
    labels = tuple(label for label in signal.labels if label.name == IGNORE or is_kept(label.name))
    spans_s = zip(gesture_labels(signal), muscle_spans_s(signal, kind), strict=True)
    return replace(signal, labels=labels), [span for label, span in spans_s if is_kept(label.name)]


def toggles_as_gestures(events: Iterable[Event]) -> Iterator[Event]:
    """The same events, with each of the wearer's toggles as a start and an end at once."""
    for event in events:
        if event.kind in ("start", "end"):
            yield event
        elif event.gesture:
            yield from (event._replace(kind="start"), event._replace(kind="end"))


def _near(labels: Sequence[Label], time_s: float) -> list[int]:
    return [
        index
        for index, label in enumerate(labels)
        if label.onset_s - TOLERANCE_S <= time_s <= label.end_s + TOLERANCE_S
    ]


def _within(labels: Sequence[Label], span_s: tuple[float, float]) -> list[int]:
    middles_s = (label.onset_s + label.duration_s / 2 for label in labels)
    return [i for i, middle_s in enumerate(middles_s) if span_s[0] <= middle_s < span_s[1]]


def muscle_spans_s(signal: LabelledSignal, kind: SignalKind) -> list[tuple[float, float]]:
    """The muscles' onset and offset in each repetition, in time order."""
    if not (labels := gesture_labels(signal)):
        return []
    amplitude, rate_hz = _amplitude(signal, kind), signal.rate_hz
    rest = float(np.percentile(amplitude, 5))
    spans_s, previous_end_s = [], 0.0
    for label in labels:
        first = int(max(label.onset_s - TOLERANCE_S, previous_end_s) * rate_hz)
        stop, previous_end_s = min(int(label.end_s * rate_hz), len(amplitude)), label.end_s
        if first < stop:
            first, stop = active_span(amplitude, (first, stop), rest)
        spans_s.append((min(first, stop) / rate_hz, (stop - 1) / rate_hz))
    return spans_s


def _amplitude(signal: LabelledSignal, kind: SignalKind) -> Floats:
    """The channels' mean amplitude (n_samples,). It is the yardstick, so it must not lag."""
    samples, rate_hz = signal.samples, signal.rate_hz
    if kind == "raw":
        sections = butter(2, min(_HIGH_PASS_HZ, rate_hz / 4), "high", fs=rate_hz, output="sos")
        samples = np.abs(sosfiltfilt(sections, samples, axis=0, padlen=min(9, len(samples) - 1)))
    n_window = max(int(_SMOOTHING_S * rate_hz), 1)
    return np.asarray(ndimage.uniform_filter1d(samples.mean(axis=1), n_window))
