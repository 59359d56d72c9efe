"""Moves labels from the cue to the muscles, and gives each step its state.

Wearers start late and stop late, and a brief gesture fills only part of its cue. A rough
classifier, fitted on the plainly active middle of each cue, finds where one state gives way to
the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from emgd.models.labelled import Floats
from emgd.models.recipes.default.augmentation import States
from emgd.models.recipes.default.states import REST_STATE, other_state

DOUBTFUL = -1
"""The state of a step that is left out of training."""

_EARLY_S, _LATE_S = 0.5, 1.0  # how far the muscles may lead a cue, and outlast it
_REACTION_S = 0.3
_ONSET_S = 0.3  # a gesture's first state lasts this long
_LETTING_GO_S = 0.8
_BEFORE_ONSET_S, _BEFORE_OFFSET_S, _AFTER_OFFSET_S = 0.075, 0.1, 0.05  # the doubtful edges
_SMOOTHING_S = 0.125
_NO_REST_DROP = 2.0  # log power; with no rest recorded, it is taken to be this far under all else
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
    step_s: float

    def n_steps(self, duration_s: float) -> int:
        return max(round(duration_s / self.step_s), 1)

    @property
    def is_clip(self) -> bool:
        """Whether one gesture's label covers it all, so that it may hold no onset and no rest."""
        n_cued = sum(cue.stop - cue.first for cue in self.cues)
        return len(self.cues) == 1 and n_cued >= len(self.levels) - 1


def find_states(timelines: Sequence[Timeline], n_gestures: int) -> list[States]:
    """The state (n_steps,) of each step of each timeline."""
    activities = [
        uniform_filter1d(line.levels.mean(axis=1), line.n_steps(_SMOOTHING_S)) for line in timelines
    ]
    resting = [own for own, line in zip(activities, timelines, strict=True) if not line.is_clip]
    quiet = float(np.percentile(np.concatenate(resting or activities), 10))
    if not resting:
        faintest = min(float(np.percentile(activity, 90)) for activity in activities)
        quiet = min(quiet, faintest - _NO_REST_DROP)
    plain = [_plain_steps(*pair, quiet) for pair in zip(timelines, activities, strict=True)]
    levels = np.concatenate([line.levels for line in timelines])
    gestures = np.concatenate([classes for classes, _ in plain])
    weights, means = _discriminant(levels, gestures, n_gestures, quiet)
    rest_amplitude = float(np.exp(means[0] / 2).mean())

    found = []
    for line, (_, middles) in zip(timelines, plain, strict=True):
        scores = line.levels @ weights - np.vecdot(means, weights.T) / 2
        amplitude = np.exp(line.levels / 2).mean(axis=1) - rest_amplitude
        spans = line.cues if line.is_clip else _spans(line, middles, scores)
        found.append([_trimmed(span, amplitude) for span in spans])
    filled = [
        (span.stop - span.first) / (cue.stop - cue.first)
        for line, spans in zip(timelines, found, strict=True)
        for cue, span in zip(line.cues, spans, strict=True)
    ]
    are_held = bool(filled and np.median(filled) > 0.7)
    return [_states(*pair, n_gestures, are_held) for pair in zip(timelines, found, strict=True)]


def _plain_steps(line: Timeline, activity: Floats, quiet: float) -> tuple[States, list[int]]:
    """Each step's gesture where it is beyond doubt, and a step in the thick of each cue."""
    gestures = np.where(line.is_ignored, DOUBTFUL, 0)
    for _, first, stop in line.cues:
        gestures[max(first - line.n_steps(_EARLY_S), 0) : stop + line.n_steps(_LATE_S)] = DOUBTFUL
    gestures[activity <= quiet] = 0
    middles = []
    for gesture, first, stop in line.cues:
        first += min(line.n_steps(_REACTION_S), (stop - first) // 8)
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


def _spans(line: Timeline, middles: list[int], scores: Floats) -> list[Cue]:
    """Between two middles lie one gesture's end, perhaps rest, and the next one's start."""
    cues, n_steps = line.cues, len(scores)
    bounds = np.maximum.accumulate([0, *middles, n_steps])
    before, after = [Cue(0, 0, 0), *cues], [*cues, Cue(0, n_steps, n_steps)]
    stops, firsts = [], []
    for last, cue, low, high in zip(before, after, bounds[:-1], bounds[1:], strict=True):
        fit = scores[low:high, [last.gesture, 0, cue.gesture]]
        cost = np.log1p(fit.max(axis=1, keepdims=True) - fit)  # blunted, so that spikes do not rule
        steps = np.arange(low, high)
        cost[steps > last.stop + line.n_steps(_LATE_S), 0] = 99
        cost[steps < cue.first - line.n_steps(_EARLY_S), 2] = 99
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
        states[max(first - line.n_steps(_BEFORE_ONSET_S), 0) : first] = DOUBTFUL
        states[stop : stop + line.n_steps(_LETTING_GO_S)] = other
        # A hold that fades early is no example of rest.
        if are_held and cue.stop - stop > line.n_steps(_REACTION_S):
            states[stop : cue.stop + line.n_steps(_EARLY_S)] = DOUBTFUL
    for gesture, first, stop in spans:
        states[first:stop] = n_gestures + gesture
        states[first : min(first + line.n_steps(_ONSET_S), stop)] = gesture
        n_tail = min(line.n_steps(_BEFORE_OFFSET_S), (stop - first) // 3)
        states[stop - n_tail : stop + line.n_steps(_AFTER_OFFSET_S)] = DOUBTFUL
    return states
