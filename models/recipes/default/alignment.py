"""Moves labels from the cue to the muscles, and gives each step its state.

Wearers start late and stop late, and a brief gesture fills only part of its cue. A rough
classifier, fitted on the plainly active middle of each cue, finds where one state gives way to
the next. Everything here is counted in steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from emgd.models.labelled import Floats
from emgd.models.recipes.default.states import REST_STATE, other_state

States = NDArray[np.int64]
DOUBTFUL = -1
"""The state of a step that is left out of training."""

_EARLY_STEPS, _LATE_STEPS = 20, 40  # how far the muscles may lead a cue, and outlast it
_REACTION_STEPS = 12
_ONSET_STEPS = 12
_LETTING_GO_STEPS = 32
_BEFORE_ONSET_STEPS, _BEFORE_OFFSET_STEPS, _AFTER_OFFSET_STEPS = 3, 4, 2  # the doubtful edges
_ACTIVE_SHARE = 0.15  # of the way from rest to a repetition's peak


class Cue(NamedTuple):
    """A gesture, counted from 1, and its steps."""

    gesture: int
    first: int
    stop: int


class Timeline(NamedTuple):
    """An unbroken stretch of a recording."""

    levels: Floats
    """(n_steps, n_channels) log power."""
    cues: Sequence[Cue]
    """In time order, none empty."""
    is_ignored: NDArray[np.bool_]
    """(n_steps,) true in movement that must give no event."""


def find_states(timelines: Sequence[Timeline], n_gestures: int) -> list[States]:
    """The state (n_steps,) of each step of each timeline."""
    activities = [uniform_filter1d(line.levels.mean(axis=1), 5) for line in timelines]
    quiet = float(np.percentile(np.concatenate(activities), 10))
    plain = [_plain_steps(*pair, quiet) for pair in zip(timelines, activities, strict=True)]
    levels = np.concatenate([line.levels for line in timelines])
    gestures = np.concatenate([classes for classes, _ in plain])
    weights, means = _discriminant(levels, gestures, n_gestures, quiet)
    rest_amplitude = float(np.exp(means[0] / 2).mean())

    found = []
    for line, (_, middles) in zip(timelines, plain, strict=True):
        scores = line.levels @ weights - np.vecdot(means, weights.T) / 2
        amplitude = np.exp(line.levels / 2).mean(axis=1) - rest_amplitude
        found.append([_trimmed(span, amplitude) for span in _spans(line.cues, middles, scores)])
    filled = [
        (span.stop - span.first) / (cue.stop - cue.first)
        for line, spans in zip(timelines, found, strict=True)
        for cue, span in zip(line.cues, spans, strict=True)
    ]
    are_held = bool(np.median(filled) > 0.7)
    return [_states(*pair, n_gestures, are_held) for pair in zip(timelines, found, strict=True)]


def _plain_steps(line: Timeline, activity: Floats, quiet: float) -> tuple[States, list[int]]:
    """Each step's gesture where it is beyond doubt, and a step in the thick of each cue."""
    gestures = np.where(line.is_ignored, DOUBTFUL, 0)
    for _, first, stop in line.cues:
        gestures[max(first - _EARLY_STEPS, 0) : stop + _LATE_STEPS] = DOUBTFUL
    gestures[activity <= quiet] = 0
    middles = []
    for gesture, first, stop in line.cues:
        first += min(_REACTION_STEPS, (stop - first) // 8)
        peak = np.percentile(activity[first:stop], 90)
        strong = first + np.flatnonzero(activity[first:stop] >= min(peak, 0.4 * quiet + 0.6 * peak))
        gestures[strong] = gesture
        middles.append(int(np.median(strong)))
    return gestures, middles


def _discriminant(
    levels: Floats, gestures: States, n_gestures: int, quiet: float
) -> tuple[Floats, Floats]:
    """Shrinkage LDA: weights (n_channels, n_classes) and means (n_classes, n_channels)."""
    means = np.full((1 + n_gestures, levels.shape[1]), quiet)
    covariance = np.zeros((levels.shape[1],) * 2)
    total = 0.0
    for gesture in np.unique(gestures[gestures != DOUBTFUL]):
        own = levels[gestures == gesture]
        means[gesture] = own.mean(axis=0)
        apart = own - means[gesture]
        covariance += apart.T @ apart / np.sqrt(len(own))  # so that rest does not swamp the others
        total += np.sqrt(len(own))
    covariance = (0.9 * covariance + 0.1 * np.diag(np.diag(covariance))) / total
    return np.linalg.solve(covariance + 1e-6 * np.eye(len(covariance)), means.T), means


def _spans(cues: Sequence[Cue], middles: list[int], scores: Floats) -> list[Cue]:
    """Between two middles lie one gesture's end, perhaps rest, and the next one's start."""
    n_steps = len(scores)
    bounds = np.maximum.accumulate([0, *middles, n_steps])
    before, after = [Cue(0, 0, 0), *cues], [*cues, Cue(0, n_steps, n_steps)]
    stops, firsts = [], []
    for last, cue, low, high in zip(before, after, bounds[:-1], bounds[1:], strict=True):
        fit = scores[low:high, [last.gesture, 0, cue.gesture]]
        cost = np.log1p(fit.max(axis=1, keepdims=True) - fit)  # blunted, so that spikes do not rule
        steps = np.arange(low, high)
        cost[steps > last.stop + _LATE_STEPS, 0] = cost[steps < cue.first - _EARLY_STEPS, 2] = 99
        gain_last, gain_next = (np.r_[0, np.cumsum(cost[:, 1] - cost[:, k])] for k in (0, 2))
        total = np.maximum.accumulate(gain_last) - gain_next
        first = int(total.argmax()) if cue.gesture else len(steps)
        stops.append(low + int(gain_last[: first + 1].argmax()))
        firsts.append(low + first)
    # Where nothing stands out from rest, the cue is all that is known.
    return [
        Cue(cue.gesture, first, stop) if first < stop else cue
        for cue, first, stop in zip(cues, firsts, stops[1:], strict=False)
    ]


def _trimmed(span: Cue, amplitude: Floats) -> Cue:
    """Without the faint stirrings at either end."""
    during = amplitude[span.first : span.stop]
    level = min(during.max(), _ACTIVE_SHARE * np.percentile(during, 90))
    active = span.first + np.flatnonzero(during >= level)
    return Cue(span.gesture, int(active[0]), int(active[-1]) + 1)


def _states(line: Timeline, spans: list[Cue], n_gestures: int, are_held: bool) -> States:
    other = other_state(n_gestures)
    states = np.where(line.is_ignored, other, REST_STATE)
    for cue, (_, first, stop) in zip(line.cues, spans, strict=True):
        states[max(first - _BEFORE_ONSET_STEPS, 0) : first] = DOUBTFUL
        states[stop : stop + _LETTING_GO_STEPS] = other
        if are_held and cue.stop - stop > _REACTION_STEPS:  # a fading hold is no example of rest
            states[stop : cue.stop + _EARLY_STEPS] = DOUBTFUL
    for gesture, first, stop in spans:
        states[first:stop] = n_gestures + gesture
        states[first : min(first + _ONSET_STEPS, stop)] = gesture
        n_tail = min(_BEFORE_OFFSET_STEPS, (stop - first) // 3)
        states[stop - n_tail : stop + _AFTER_OFFSET_STEPS] = DOUBTFUL
    return states
