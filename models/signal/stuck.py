"""Notices a channel that carries no muscle: a loose lead, a converter at its rail, a plateau."""

from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.signal.kind import SignalKind
from emgd.models.signal.scale import WINDOW_S
from emgd.models.signal.segmenter import Flags, Gate

_MARGIN = 3  # a channel may be this many times as still as it ever was in training
# Bounds on how long a channel may keep one value. In training, a longer stillness is a fault.
_LEAST_STILL_S = {"raw": 0.1, "envelope": 0.25}
_MOST_STILL_S = {"raw": 1.0, "envelope": 8.0}
_LEAST_STILL_SAMPLES = 16  # a slow, coarse signal repeats a value by chance
_LEAST_STILL_AT_REST_S = 4.0
_RESTS_STILL_S = 0.5  # an envelope that was this still at rest may be so for ever
_NEVER_S = 1e9
_RECOVERY_S = 0.5  # the filters ring after the step that a returning channel makes

_PLATEAU_S = 8.0
# An envelope's wobble is its usual change in half a second, as a share of its height. Real holds
# of a few seconds have 3% or more as a rule. Under the first share it is a plateau; under the
# second too, if the noise from sample to sample accounts for all of it.
_PLATEAU_WOBBLE, _NOISY_PLATEAU_WOBBLE = 0.005, 0.02
_FEWEST_FOR_NOISE = 8  # samples in a window; with fewer, muscle looks like white noise too


class Stillness(msgspec.Struct, frozen=True):
    """For each channel in use, how long it may keep one value and still be alive."""

    limit_s: tuple[float, ...]
    rest_level: tuple[float, ...]
    rest_limit_s: tuple[float, ...]
    """In place of ``limit_s`` at or below ``rest_level``, where an envelope has reason to rest."""

    def or_longer(self, old: "Stillness") -> "Stillness":
        """With the limits of ``old`` where they are longer, for a short recording shows little."""
        limit_s = tuple(map(max, self.limit_s, old.limit_s))
        rest_limit_s = tuple(map(max, self.rest_limit_s, old.rest_limit_s))
        return Stillness(limit_s, self.rest_level, rest_limit_s)

    def capped(self, kind: SignalKind) -> "Stillness":
        limit_s = tuple(min(limit, _MOST_STILL_S[kind]) for limit in self.limit_s)
        return Stillness(limit_s, self.rest_level, limit_s if kind == "raw" else self.rest_limit_s)


def learn_stillness(
    signals: Sequence[LabelledSignal], columns: Sequence[int], kind: SignalKind
) -> Stillness:
    rate_hz = signals[0].rate_hz
    least_s = max(_LEAST_STILL_S[kind], _LEAST_STILL_SAMPLES / rate_hz)
    spans = [s.samples[first:stop] for s in signals for first, stop in s.unbroken_spans()]
    limits = []
    for column in columns:
        values = np.concatenate([span[:, column] for span in spans])
        firsts, still_s = _runs(values, rate_hz)
        alive_s = np.where(still_s < _MOST_STILL_S[kind], still_s, 0.0)
        if kind == "raw":
            limit_s = max(least_s, _MARGIN * alive_s.max())
            limits.append((limit_s, 0.0, limit_s))
            continue
        low, high = np.percentile(values, [5, 95])
        rest_level = low + 0.1 * (high - low)
        at_rest = values[firsts] <= rest_level
        limit_s = max(least_s, _MARGIN * alive_s[~at_rest].max(initial=0))
        rests_still = still_s[at_rest].max(initial=0) >= _RESTS_STILL_S
        limits.append((limit_s, rest_level, _NEVER_S if rests_still else _LEAST_STILL_AT_REST_S))
    return Stillness(*map(tuple, np.transpose(limits).tolist())).capped(kind)


def _runs(values: Floats, rate_hz: float) -> tuple[NDArray[np.intp], Floats]:
    """Where each run of one value begins, and how many seconds it lasts."""
    firsts = np.flatnonzero(np.diff(values, prepend=np.inf))
    return firsts, np.diff(firsts, append=len(values)) / rate_hz


class StuckWatch:
    """Tells which channels have kept one value for too long, until they have moved for a while."""

    def __init__(self, stillness: Stillness, rate_hz: float) -> None:
        self._stillness = stillness
        self._rate_hz = rate_hz
        self._newest = np.full(len(stillness.limit_s), np.nan)
        self._still_s = np.zeros(len(self._newest))
        self._dead_for_s = np.zeros(len(self._newest))
        self._all_moving = True
        self.is_in_doubt = False
        """A channel is stiller than it ever was in training, but not yet dead."""

    def step(self, block: Floats) -> tuple[int, ...]:
        """Take unfiltered (n_samples, n_channels), and return the dead columns."""
        is_still = (block == self._newest).all(axis=0)
        self._newest = block[-1].copy()
        if self._all_moving and not is_still.any():
            return ()
        block_s, limits = len(block) / self._rate_hz, self._stillness
        self._still_s = np.where(is_still, self._still_s + block_s, 0.0)
        limit_s = np.where(self._newest <= limits.rest_level, limits.rest_limit_s, limits.limit_s)
        self._dead_for_s = np.where(
            self._still_s >= limit_s, _RECOVERY_S, self._dead_for_s - block_s
        )
        dead = _columns(self._dead_for_s > 0)
        is_suspect = (_MARGIN * self._still_s >= limit_s) & (self._dead_for_s <= 0)
        self.is_in_doubt = bool(is_suspect.any())
        self._all_moving = not dead and not is_still.any()
        return dead


class PlateauWatch:
    """Tells which envelopes are raised, and steadier than any muscle, until they fall or move."""

    def __init__(self, stillness: Stillness, gate: Gate) -> None:
        self._gate, rest_level = gate, np.array(stillness.rest_level)
        self._baseline = rest_level if gate.baseline is None else gate.baseline
        self._high = 3 * (rest_level - self._baseline)  # a third of the range in training
        n_windows = round(_PLATEAU_S / WINDOW_S)
        self._heights: deque[Floats] = deque(maxlen=n_windows)
        self._noises: deque[Floats] = deque(maxlen=n_windows)
        self._is_stuck = np.zeros(len(rest_level), bool)
        self._was_stuck: tuple[int, ...] = ()

    def step(self, window: Floats, is_held: bool) -> tuple[int, ...]:
        """Take the next filtered (n_samples, n_channels) of ``WINDOW_S``; return stuck columns.

        While no gesture ``is_held``, a low plateau is a rest that has moved, and is let be.
        """
        height = window.sum(axis=0) / len(window) - self._baseline
        was_stuck, self._was_stuck = self._was_stuck, ()
        if np.square(height.clip(0)) @ self._gate.weights < self._gate.close_energy:
            self._heights.clear()
            self._is_stuck.fill(False)
            return was_stuck  # for one window more, in which the fall passes
        self._heights.append(height)
        has_noise = len(window) >= _FEWEST_FOR_NOISE
        self._noises.append(np.diff(window, axis=0).std(axis=0) if has_noise else 0 * height)
        if len(self._heights) != self._heights.maxlen:
            return ()
        heights = np.array(self._heights)
        usual = np.median(heights, axis=0)
        wobble = np.median(np.abs(heights[2:] - heights[:-2]), axis=0)
        # White noise alone would give a wobble of 0.67 times this.
        from_noise = np.median(self._noises, axis=0) / np.sqrt(len(window))
        is_noise = (wobble < 1.3 * from_noise) & (wobble < _NOISY_PLATEAU_WOBBLE * usual)
        is_steady = (wobble < _PLATEAU_WOBBLE * usual) | is_noise
        lowest = np.where(self._is_stuck, height, heights.min(axis=0))
        is_steady &= (lowest > usual / 2) & (self._is_stuck | is_held | (usual > self._high))
        energies = np.square(usual) * self._gate.weights * is_steady
        matters = energies > energies.max() / 10
        self._is_stuck = matters & (energies.sum() > self._gate.close_energy)
        self._was_stuck = _columns(self._is_stuck)
        return self._was_stuck or was_stuck


def _columns(flags: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())


def railed_columns(signal: LabelledSignal, kind: SignalKind, highest: Floats) -> list[int]:
    """Those that sit at one value for most of a recording, where no wearer would keep them.

    ``highest`` (n_channels,) is each channel's largest value in any recording.
    """
    is_gesture, is_seen = np.zeros((2, len(signal.samples)), bool)
    for label in signal.labels:
        first, stop = (max(round(t * signal.rate_hz), 0) for t in (label.onset_s, label.end_s))
        is_gesture[first:stop] = True
    for first, stop in signal.unbroken_spans():
        is_seen[first:stop] = True
    is_gesture, railed = is_gesture[is_seen], []
    for column, values in enumerate(signal.samples[is_seen].T):
        if kind == "raw":  # it may swing from rail to rail, and be still at rest
            firsts, still_s = _runs(values, signal.rate_hz)
            is_still = np.repeat(
                still_s >= _LEAST_STILL_S[kind], np.diff(firsts, append=len(values))
            )
            is_extreme = (values == values.max()) | (values == values.min())
            is_stuck = is_still | (is_extreme & (len(np.unique(values)) > _LEAST_STILL_SAMPLES))
            telling = is_stuck[is_gesture] if is_gesture.any() else np.zeros(1)
        else:  # it may saturate in a gesture, but not at rest
            is_stuck = (values == highest[column]) & (highest[column] > 0)
            is_long = signal.duration_s > _MOST_STILL_S[kind]
            telling = is_stuck[~is_gesture] if not is_gesture.all() else np.array([is_long])
        if is_stuck.mean() > 0.5 and telling.mean() > 0.25:
            railed.append(column)
    return railed
