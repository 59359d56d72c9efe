"""Fits a signal into the 16 bits that EDF has for a sample."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.samples import Floats

_FIELD_WIDTH = 8
_LOWEST, _HIGHEST = -32768, 32767
_N_STEPS = _HIGHEST - _LOWEST
_EXACT_STEPS = 1e-7
"""An error below this share of a step is only the rounding of floating point."""


class Span(NamedTuple):
    """One channel's range, as the header gives it."""

    physical_min: str
    physical_max: str
    digital_min: int = _LOWEST
    digital_max: int = _HIGHEST


class Scale:
    """Converts between values and stored counts, both (n_samples, n_channels)."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self.spans = spans
        self._low, self._high, self._low_count, high_count = np.array(spans, float).T
        self._step = (self._high - self._low) / (high_count - self._low_count)

    def covers(self, values: Floats) -> bool:
        slack = _EXACT_STEPS * self._step
        return bool(((values >= self._low - slack) & (values <= self._high + slack)).all())

    def is_exact(self, values: Floats) -> bool:
        return self.covers(values) and _is_whole((values - self._low) / self._step)

    def encode(self, values: Floats) -> NDArray[np.int16]:
        return np.asarray(np.rint((values - self._low) / self._step + self._low_count), np.int16)

    def decode(self, counts: NDArray[np.int16]) -> Floats:
        return np.asarray((counts - self._low_count) * self._step + self._low)


class RangeTracker:
    """Follows the values seen, and proposes a scale that holds them all.

    The scale is exact while they are whole counts of the converter, or decimals, that span no
    more than 16 bits.
    """

    def __init__(
        self, n_channels: int, limits: tuple[float, float] | None, resolution: float | None
    ) -> None:
        self._low, self._high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
        self._limits = limits
        self._grids = [*([resolution] if resolution else []), *(10.0**-n for n in range(7))]

    def add(self, values: Floats) -> bool:
        """Take (n_samples, n_channels). True if they have finer digits than any before."""
        coarsest = self._grids[:1]
        self._low = np.minimum(self._low, values.min(axis=0))
        self._high = np.maximum(self._high, values.max(axis=0))
        self._grids = [grid for grid in self._grids if _is_whole(values / grid)]
        return self._grids[:1] != coarsest

    def propose(self) -> Scale:
        ranges = zip(self._low.tolist(), self._high.tolist(), strict=True)
        return Scale([self._exact_span(*seen) or _roomy_span(*seen) for seen in ranges])

    def _exact_span(self, low: float, high: float) -> Span | None:
        if not self._grids:
            return None
        grid = self._grids[0]
        first, last = round(low / grid), round(high / grid)
        windows = [(_LOWEST, _HIGHEST), (0, _N_STEPS)]
        if self._limits:
            windows.insert(0, (round(self._limits[0] / grid), round(self._limits[1] / grid)))
        if last - first < 0.9 * _N_STEPS:  # else the next drift would need yet another scale
            windows.append(((first + last) // 2 + _LOWEST, (first + last) // 2 + _HIGHEST))
        for bottom, top in windows:
            texts = [f"{count * grid:.12g}" for count in (bottom, top)]
            is_writable = max(map(len, texts)) <= _FIELD_WIDTH and 0 < top - bottom <= _N_STEPS
            if is_writable and bottom <= first and last <= top:
                digital_min = bottom if bottom >= _LOWEST and top <= _HIGHEST else _LOWEST
                return Span(texts[0], texts[1], digital_min, digital_min + top - bottom)
        return None


def _roomy_span(low: float, high: float) -> Span:
    """Three times the range seen, so that a growing signal seldom outgrows it."""
    room = max(high - low, 1e-6 * abs(high))
    return Span(_number_field(low - room, ROUND_FLOOR), _number_field(high + room, ROUND_CEILING))


def _number_field(value: float, rounding: str) -> str:
    """The nearest number, in the direction given, that fits a header field."""
    if math.isclose(value, 0, abs_tol=1e-20):
        value = -1e-20 if rounding == ROUND_FLOOR else 1e-20
    roundings = (Context(n, rounding).normalize(Decimal(value)) for n in range(_FIELD_WIDTH, 0, -1))
    texts = (format(number, style) for number in roundings for style in "fe")
    return next(text for text in texts if len(text) <= _FIELD_WIDTH)


def _is_whole(steps: Floats) -> bool:
    return bool((np.abs(steps - np.rint(steps)) < _EXACT_STEPS).all())
