"""Notices a channel that stops moving: a loose lead, or a converter at its rail."""

from collections.abc import Sequence

import msgspec
import numpy as np

from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.signal.kind import SignalKind

_MARGIN = 3  # over the longest stillness in training
_LEAST_STILL_S = {"raw": 0.1, "envelope": 0.25}
_LEAST_STILL_SAMPLES = 16  # a slow, coarse signal repeats a value by chance
_LEAST_STILL_AT_REST_S = 4.0
_RESTS_STILL_S = 0.5  # an envelope that was this still at rest may be so for ever
_NEVER_S = 1e9
_RECOVERY_S = 0.5  # the filters ring after the step that a returning channel makes


class Stillness(msgspec.Struct, frozen=True):
    """For each channel in use, how long it may keep one value and still be alive."""

    limit_s: tuple[float, ...]
    rest_level: tuple[float, ...]
    rest_limit_s: tuple[float, ...]
    """In place of ``limit_s`` at or below ``rest_level``, where an envelope has reason to rest."""

    def or_longer(self, other: "Stillness") -> "Stillness":
        """For each channel, whichever of the two is slower to call it dead."""
        pairs = zip(msgspec.structs.astuple(self), msgspec.structs.astuple(other), strict=True)
        return Stillness(*(tuple(map(max, *pair)) for pair in pairs))


def learn_stillness(
    signals: Sequence[LabelledSignal], columns: Sequence[int], kind: SignalKind
) -> Stillness:
    rate_hz = signals[0].rate_hz
    least_s = max(_LEAST_STILL_S[kind], _LEAST_STILL_SAMPLES / rate_hz)
    spans = [s.samples[first:stop] for s in signals for first, stop in s.unbroken_spans()]
    limits = []
    for column in columns:
        values = np.concatenate([span[:, column] for span in spans])
        firsts = np.flatnonzero(np.diff(values, prepend=np.inf))
        still_s = np.diff(firsts, append=len(values)) / rate_hz
        if kind == "raw":
            limit_s = max(least_s, _MARGIN * still_s.max())
            limits.append((limit_s, 0.0, limit_s))
            continue
        low, high = np.percentile(values, [5, 95])
        rest_level = low + 0.1 * (high - low)
        at_rest = values[firsts] <= rest_level
        limit_s = max(least_s, _MARGIN * still_s[~at_rest].max(initial=0))
        rests_still = still_s[at_rest].max(initial=0) >= _RESTS_STILL_S
        limits.append((limit_s, rest_level, _NEVER_S if rests_still else _LEAST_STILL_AT_REST_S))
    return Stillness(*map(tuple, np.transpose(limits).tolist()))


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
        dead = tuple(np.flatnonzero(self._dead_for_s > 0).tolist())
        is_suspect = (_MARGIN * self._still_s >= limit_s) & (self._dead_for_s <= 0)
        self.is_in_doubt = bool(is_suspect.any())
        self._all_moving = not dead and not is_still.any()
        return dead
