"""Follows slow changes: an envelope's rest, each channel's gain, and the gestures' distance.

All are causal and bounded, and live in the recognizer alone. The stored model never changes.
"""

import math
from collections import deque

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.default.features import EnvelopePattern

_REST_FALL_S, _REST_RISE_S = 0.15, 5.0  # so that it keeps to the lower edge of the signal
_LASTING_S = 1.0  # the median over this long is followed, so that a knock or a glitch is not
_FARTHEST_REST = 3.0  # from the trained level, in floors, each a twentieth of the range
_REST_GAINS = (0.35, 0.7)  # lower is a lead that came off, and higher is the usual wander
_GAIN_CREEP_PER_S = 0.02  # how fast the lowest rest, as a share of training's, is forgotten

_HOLD_FROM_S, _HOLD_UNTIL_S = 0.2, 1.5  # the part of a hold, after its start, that is learned from
_SHORTEST_HOLD_S = 0.3  # of that part
_SURE_BELIEF = 0.99
_FARTHEST_OFFSET = 2 * math.log(2)  # in log power: half or twice the gain

_SHORTEST_ATTEMPT_S, _LONGEST_ATTEMPT_S = 0.36, 1.0
_MOST_ENTROPY = 1.2  # the network's mean, in nats; daily activity leaves it less sure
_LOG_DISTANCES = (-0.43, 0.57)  # of an attempt as good as in training, and the most that counts

_N_REMEMBERED = 3  # repetitions of each gesture
_N_PRIOR_GESTURES = 3.9  # training counts as this many gestures that showed no change


class _MeanOverGestures:
    """Each gesture counts once, however often it is made, so that no habit pulls the rest."""

    def __init__(self, n_gestures: int, size: int) -> None:
        self._means, self._counts = np.zeros((1 + n_gestures, size)), np.zeros(1 + n_gestures)

    def add(self, gesture: int, change: Floats | float) -> Floats:
        self._counts[gesture] = min(self._counts[gesture] + 1, _N_REMEMBERED)
        self._means[gesture] += (change - self._means[gesture]) / self._counts[gesture]
        n_gestures = np.count_nonzero(self._counts) + _N_PRIOR_GESTURES
        return np.asarray(self._means.sum(axis=0) / n_gestures)


class RestFollower:
    """Puts an envelope's rest back where it was in training.

    A rest that fell by a large share on every channel means that the gain did. Any other change is
    a drift, and is subtracted.
    """

    def __init__(self, pattern: EnvelopePattern, step_s: float) -> None:
        self._trained = self._rest = pattern.baseline
        self._fall, self._rise = (min(step_s / tau, 1.0) for tau in (_REST_FALL_S, _REST_RISE_S))
        self._lowest = pattern.baseline - _FARTHEST_REST * pattern.floor
        self._lowest = np.minimum(self._lowest, _REST_GAINS[0] * pattern.baseline)
        self._creep = _GAIN_CREEP_PER_S * step_s
        self._highest = pattern.baseline + _FARTHEST_REST * pattern.floor
        self._shows_gain = bool((pattern.baseline > 0).all())
        self._gain = self._share = self._lowest_share = 1.0
        n_kept = max(round(_LASTING_S / step_s), 1)
        self._levels = deque([pattern.baseline] * n_kept, maxlen=n_kept)

    def learn(self, block: Floats) -> None:
        """Take (step_samples, n_channels) in which no muscle is thought to work."""
        self._levels.append(block.sum(axis=0) / len(block))
        level = np.sort(self._levels, axis=0)[len(self._levels) // 2]
        change = level - self._rest
        rest = self._rest + np.where(change < 0, self._fall, self._rise) * change
        self._rest = np.minimum(np.maximum(rest, self._lowest), self._highest)
        if self._shows_gain:
            self._share += self._fall * (min(float((level / self._trained).max()), 1) - self._share)
            share = self._lowest_share = min(self._share, self._lowest_share + self._creep)
            self._gain = share if _REST_GAINS[0] < share < _REST_GAINS[1] else 1.0

    def corrected(self, block: Floats) -> Floats:
        return (block - self._rest) / self._gain + self._trained


class GainFollower:
    """Learns each channel's change of log power from long, confident holds."""

    def __init__(self, means: Floats, step_s: float) -> None:
        """``means`` (1 + n_gestures, n_channels) are the trained log powers."""
        self.offsets: Floats = np.zeros(means.shape[1])
        """(n_channels,) to take off the signal's log powers."""
        self.mean_offset = 0.0
        self._means, self._step_s = means, step_s
        self._changes = _MeanOverGestures(len(means) - 1, means.shape[1])
        self.discard()

    def discard(self) -> None:
        """Learn nothing from the hold that is under way."""
        self._gesture, self._held_s = 0, 0.0
        self._levels: list[Floats] = []

    def begin(self, gesture: int) -> None:
        self.finish()
        self._gesture = gesture

    def step(self, levels: Floats, belief: float) -> None:
        """Take the uncorrected log powers (n_channels,) of the hold that was begun."""
        self._held_s += self._step_s
        if self._gesture and _HOLD_FROM_S < self._held_s < _HOLD_UNTIL_S and belief > _SURE_BELIEF:
            self._levels.append(levels)

    def finish(self) -> None:
        """The hold is over. Only now is it known not to have been a fault."""
        if len(self._levels) * self._step_s >= _SHORTEST_HOLD_S:
            change = np.median(self._levels, axis=0) - self._means[self._gesture]
            offsets = self._changes.add(self._gesture, change)
            self.offsets = offsets.clip(-_FARTHEST_OFFSET, _FARTHEST_OFFSET)
            self.mean_offset = float(self.offsets.mean())
        self.discard()


class DistanceFollower:
    """Learns how far from their prototypes the gestures lie today.

    An unknown gesture is far alone. If every attempt from a calm arm is far, the sensor has moved.
    """

    def __init__(self, n_gestures: int, step_s: float) -> None:
        self.excess = 0.0
        """In log distance, from 0 to under 1."""
        self._step_s, self._excesses = step_s, _MeanOverGestures(n_gestures, 1)
        self.discard()

    def discard(self) -> None:
        self._gesture, self._n_steps, self._entropy_sum, self._was_calm = 0, 0, 0.0, False
        self._log_distances: list[float] = []

    def follow(self, gesture: int, entropy: float) -> None:
        """Take the likeliest gesture of each step; 0 for none. A run of one is an attempt."""
        if gesture != self._gesture:
            is_clear = self._was_calm and self._entropy_sum < _MOST_ENTROPY * self._n_steps
            if is_clear and self._n_steps * self._step_s > _SHORTEST_ATTEMPT_S:
                mean = np.clip(np.mean(self._log_distances), *_LOG_DISTANCES)
                self.excess = float(self._excesses.add(self._gesture, mean - _LOG_DISTANCES[0])[0])
            self.discard()
            self._gesture = gesture
        self._n_steps += 1
        self._entropy_sum += entropy

    def note(self, log_distance: float, is_calm: bool) -> None:
        """Take a step of the attempt that is under way."""
        self._was_calm |= is_calm
        if len(self._log_distances) * self._step_s < _LONGEST_ATTEMPT_S:
            self._log_distances.append(log_distance)
