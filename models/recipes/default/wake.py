"""Spots the wake gesture by its whole course in time, with subsequence dynamic time warping.

A frame is each channel's log amplitude, every 50 ms. A template is a run of frames: one
repetition, with the quiet on either side.
"""

import math
from collections import deque

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

FRAME_S = 0.05
_SETTLED_S = 0.1  # a match is judged once it has not improved for this long
_LONGEST_WAIT_S = 0.4  # or after this long, since a held gesture matches for as long as it lasts
_IDLE_S = 0.8  # nothing is matched after this much quiet
# The gesture can toggle again after this long, and after a quiet or a quite different movement.
_REFRACTORY_S, _QUIET_S, _DIFFERENT_S = 0.5, 0.2, 0.5
_RIVAL_MARGIN = 0.97  # a match must be nearer than this share of its distance from the rivals
_DIFFERENT = 1.5  # times the threshold


class Templates(msgspec.Struct, frozen=True, eq=False):
    """Runs of frames, of several lengths."""

    frames: Floats
    """(n_templates, n_frames, n_channels), padded at the end."""
    lengths: NDArray[np.int64]

    def __post_init__(self) -> None:
        if self.frames.ndim != 3 or self.lengths.shape != self.frames.shape[:1]:
            raise ValueError("its wake gesture's templates lack their lengths")
        if not np.isin(self.lengths, range(1, self.frames.shape[1] + 1)).all():
            raise ValueError("its wake gesture's templates do not have the lengths that it states")

    def distances(self, frames: Floats) -> Floats:
        """(n_frames, n_templates) of the best matches that end at each of (n_frames, ...)."""
        warping = Warping(self)
        found = [warping.step(frame) for frame in frames]
        return np.reshape(found, (len(frames), len(self.lengths)))


class Framing(msgspec.Struct, frozen=True, eq=False):
    """Turns filtered samples into frames."""

    frame_samples: int
    baseline: Floats
    """(n_channels,) an envelope's level at rest; 0 for raw EMG."""
    floor: float
    """An amplitude that is added before the logarithm, so that the noise of rest counts little."""

    def power(self, samples: Floats) -> Floats:
        """Map (..., frame_samples, n_channels) to mean squares (..., n_channels)."""
        return np.asarray(np.square(samples - self.baseline).sum(axis=-2) / self.frame_samples)

    def frame(self, power: Floats, power_before: Floats) -> Floats:
        return np.asarray(np.log(np.sqrt((power + power_before) / 2) + self.floor))


class WakeGesture(msgspec.Struct, frozen=True, eq=False):
    """What the lock's key looks like, and what only resembles it."""

    gesture: str
    framing: Framing
    active_level: float
    """A frame whose mean is above this is not quiet."""
    templates: Templates
    rivals: Templates
    """The stretches of other gestures and of ``ignore`` that are most like the templates."""
    n_nearest: int
    threshold: float
    """A match counts if the mean distance to its ``n_nearest`` templates is under this."""

    def __post_init__(self) -> None:
        n_channels = self.templates.frames.shape[2]
        if (n_channels,) != self.framing.baseline.shape or self.rivals.frames.shape[
            2
        ] != n_channels:
            raise ValueError("its wake gesture's parts differ in their channels")
        n_templates = len(self.templates.lengths)
        if min(self.framing.frame_samples, self.framing.floor, self.n_nearest, n_templates) <= 0:
            raise ValueError("its wake gesture's settings are out of range")

    def score(self, distances: Floats) -> Floats:
        """Map (..., n_templates) to the mean (...) of the nearest."""
        nearest = np.sort(distances, axis=-1)[..., : self.n_nearest]
        return np.asarray(nearest.sum(axis=-1) / nearest.shape[-1])


class Warping:
    """Matches templates against a stream, at half to twice their speed, beginning anywhere."""

    def __init__(self, templates: Templates) -> None:
        self._frames, self._lengths = templates.frames, templates.lengths
        n_templates, n_frames, _ = templates.frames.shape
        self._ends = np.arange(n_templates), templates.lengths.astype(int)
        # Column j is the cost of a template's first j frames, one and two frames of the stream ago.
        self._last, self._before = np.full((2, n_templates, 1 + n_frames), np.inf)
        self._last[:, 0] = self._before[:, 0] = 0.0
        self._last_apart = np.full((n_templates, n_frames), np.inf)

    def step(self, frame: Floats) -> Floats:
        """The mean distances (n_templates,) of the best matches that end at (n_channels,)."""
        difference = self._frames - frame
        apart = np.sqrt(np.vecdot(difference, difference))
        even = self._last[:, :-1] + apart
        cost = np.minimum(even, self._before[:, :-1] + (self._last_apart + apart) / 2)
        np.minimum(cost[:, 1:], even[:, :-1] + apart[:, 1:], out=cost[:, 1:])
        self._before, self._last, self._last_apart = self._last, self._before, apart
        self._last[:, 1:] = cost
        return np.asarray(self._last[self._ends] / self._lengths)


class WakeSpotter:
    """Says once for each wake gesture that it was made, about 0.2 s after its end."""

    def __init__(self, wake: WakeGesture, rate_hz: float) -> None:
        self._wake = wake
        self._frame_s = wake.framing.frame_samples / rate_hz
        self._blocks: list[Floats] = []
        self._power: Floats | None = None
        self._frames: deque[Floats] = deque(maxlen=2 * wake.templates.frames.shape[1] + 10)
        self._warping: Warping | None = None
        self._quiet_s = self._since_toggle_s = math.inf
        self._different_s = 0.0
        self._is_armed = True
        self._scores: list[float] = []  # since the match came under the threshold

    def step(self, block: Floats) -> bool:
        """Take the next filtered (step_samples, n_channels), which must not be changed later."""
        wake, framing = self._wake, self._wake.framing
        self._blocks.append(block)
        if len(self._blocks) * len(block) < framing.frame_samples:
            return False
        power = framing.power(np.concatenate(self._blocks))
        frame = framing.frame(power, power if self._power is None else self._power)
        self._blocks, self._power = [], power
        self._frames.append(frame)
        is_quiet = frame.sum() < wake.active_level * len(frame)
        self._quiet_s = self._quiet_s + self._frame_s if is_quiet else 0.0
        self._since_toggle_s += self._frame_s
        if self._quiet_s > _IDLE_S and not self._scores:
            self._warping, self._is_armed = None, True
            return False
        if self._warping is None:
            self._warping = Warping(wake.templates)
            for earlier in list(self._frames)[-round(_IDLE_S / self._frame_s) : -1]:
                self._warping.step(earlier)
        score = float(wake.score(self._warping.step(frame)))
        if self._is_armed:
            return self._judge(score)
        is_different = score > _DIFFERENT * wake.threshold
        self._different_s = self._different_s + self._frame_s if is_different else 0.0
        is_over = self._quiet_s >= _QUIET_S or self._different_s >= _DIFFERENT_S
        self._is_armed = is_over and score > wake.threshold and self._since_toggle_s > _REFRACTORY_S
        return False

    def _judge(self, score: float) -> bool:
        scores, frame_s = self._scores, self._frame_s
        if not scores and score >= self._wake.threshold:
            return False
        scores.append(score)
        best = min(scores)
        n_since_best = len(scores) - 1 - scores.index(best)
        is_settled = n_since_best >= round(_SETTLED_S / frame_s)
        if not is_settled and len(scores) * frame_s < _LONGEST_WAIT_S:
            return False
        self._scores = []
        if _RIVAL_MARGIN * self._rival_score(n_since_best) < best:
            return False
        self._is_armed, self._since_toggle_s, self._different_s = False, 0.0, 0.0
        return True

    def _rival_score(self, n_since_best: int) -> float:
        """Of the rivals' best match that ends about where the templates' did."""
        if not len(self._wake.rivals.lengths):
            return math.inf
        distances = self._wake.rivals.distances(np.array(self._frames))
        return float(self._wake.score(distances[-n_since_best - 3 :].min(axis=0)))
