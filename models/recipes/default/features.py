"""The default recipe's features: which muscles work, how hard, and how that is changing.

A pattern is an array (n_rows, n_channels) of logarithms. A change of gain then adds a constant to
its first ``n_level_rows`` rows, and a turn of a ring of electrodes permutes its columns. Patterns
are made from ``powers``, which have one row for each step of the recent past, the newest last.
"""

import functools
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

STEP_S = 0.025
"""The time between decisions, as nearly as the rate allows."""

_POWER_SPANS = ((0, 2), (0, 4), (4, 8), (0, 6))  # from and to, in steps before now
_COVARIANCE_STEPS = 6
_FARTHEST_NEIGHBOUR = 8  # in electrodes; the covariance of channels further apart is left out

Spans = tuple[tuple[int, int], ...]


class RawPattern(msgspec.Struct, frozen=True, eq=False, tag="raw"):
    """Recent log powers, the matrix logarithm of the covariance, and a measure of frequency."""

    step_samples: int
    floor: float
    """A power well under rest's, added so that no logarithm is of zero."""
    context: Spans = ()
    """Earlier spans of steps, whose log powers are the first rows."""

    def __post_init__(self) -> None:
        if not all(0 <= first < stop <= 1000 for first, stop in self.context):
            raise ValueError("its features reach too far back")

    @property
    def n_context_rows(self) -> int:
        return len(self.context)

    @property
    def n_level_rows(self) -> int:
        return len(self.context) + 4

    @property
    def n_steps(self) -> int:
        return max(stop for _, stop in self.context + _POWER_SPANS)

    @property
    def n_recent_samples(self) -> int:
        return _COVARIANCE_STEPS * self.step_samples + 1

    def powers(self, steps: Floats) -> Floats:
        """Map filtered (..., step_samples, n_channels) to (..., n_channels)."""
        return np.asarray(np.vecdot(steps.mT, steps.mT) / self.step_samples + self.floor)

    def of(self, powers: Floats, recent: Floats) -> Floats:
        """From (..., n_steps, n_channels), and filtered (..., n_recent_samples, n_channels)."""
        n_channels, n_recent = powers.shape[-1], recent.shape[-2] - 1
        log_power = np.log(_span_averages(self.context + _POWER_SPANS) @ powers)
        whole = log_power[..., -1:, :]
        window = recent[..., 1:, :]
        slopes = (window - recent[..., :-1, :]).mT
        log_slope = np.log(np.vecdot(slopes, slopes) / n_recent + self.floor)[..., None, :]

        values, vectors = np.linalg.eigh(window.mT @ window)
        # Neighbours that nearly repeat each other give tiny eigenvalues, which are all noise.
        ridge = self.floor + 0.01 * np.exp(whole.sum(axis=-1) / n_channels)
        log_values = np.log(np.abs(values) / n_recent + ridge)
        logarithm = (vectors * log_values[..., None, :]) @ vectors.mT
        diagonals = logarithm.reshape(*powers.shape[:-2], -1).take(_diagonals(n_channels), axis=-1)
        return np.concatenate((log_power[..., :-1, :], diagonals, log_slope - whole), axis=-2)

    def levels(self, powers: Floats) -> Floats:
        """Map consecutive (n_steps, n_channels) to log power, smoothed over three steps."""
        padded = np.concatenate([powers[:1], powers[:1], powers])
        return np.asarray(np.log((padded[:-2] + padded[1:-1] + padded[2:]) / 3))

    def inputs(self, patterns: NDArray[Any]) -> NDArray[Any]:
        """Flatten to (..., n_inputs), with effort set apart from the shape of each level row."""
        n_levels, now = self.n_level_rows, self.n_context_rows + 1
        levels, flat = patterns[..., :n_levels, :], (*patterns.shape[:-2], -1)
        effort = levels.sum(axis=-1) / levels.shape[-1]
        shapes, others = levels - effort[..., None], patterns[..., n_levels:, :]
        rises = effort - effort[..., now : now + 1]
        return np.concatenate((shapes.reshape(flat), others.reshape(flat), effort, rises), axis=-1)


class EnvelopePattern(msgspec.Struct, frozen=True, eq=False, tag="envelope"):
    """Each channel's log level, and how far it has risen over several spans."""

    step_samples: int
    baseline: Floats
    """(n_channels,) the level at rest."""
    floor: Floats
    """(n_channels,) a small part of the range, so that wobble at rest stays small as a log."""
    lags: tuple[int, ...] = (1, 2, 4, 8, 12, 16)
    """The spans, in steps."""

    n_context_rows = 0
    n_level_rows = 1
    n_recent_samples = 1

    def __post_init__(self) -> None:
        if not 0 < min(self.lags) <= max(self.lags) <= 1000:
            raise ValueError("its features reach too far back")

    @property
    def n_steps(self) -> int:
        return max(self.lags) + 1

    def powers(self, steps: Floats) -> Floats:
        """Map (..., step_samples, n_channels) to (..., n_channels)."""
        above = steps.sum(axis=-2) / self.step_samples - self.baseline
        return np.asarray(np.square(np.maximum(above, 0) + self.floor))

    def of(self, powers: Floats, recent: Floats) -> Floats:
        """From (..., n_steps, n_channels). An envelope's single samples add nothing."""
        levels = np.log(powers.take([-1 - lag for lag in (0, *self.lags)], axis=-2))
        levels[..., 1:, :] = levels[..., :1, :] - levels[..., 1:, :]
        return np.asarray(levels)

    def levels(self, powers: Floats) -> Floats:
        return np.asarray(np.log(powers))

    def inputs(self, patterns: NDArray[Any]) -> NDArray[Any]:
        """Flatten to (..., n_inputs), and add the effort and the levels without it."""
        now = patterns[..., 0, :]
        effort = now.sum(axis=-1, keepdims=True) / now.shape[-1]
        return np.concatenate((patterns.reshape(*now.shape[:-1], -1), now - effort, effort), -1)


Pattern = RawPattern | EnvelopePattern


class Window:
    """The recent past of a signal, as much as its pattern needs."""

    def __init__(self, pattern: Pattern, block: Floats) -> None:
        """The first filtered (step_samples, n_channels) stands in for the steps before it."""
        self._pattern = pattern
        self.powers: Floats = np.tile(pattern.powers(block), (pattern.n_steps, 1))
        self._blocks = [block] * -(-pattern.n_recent_samples // len(block))

    def push(self, block: Floats) -> None:
        self.powers[:-1] = self.powers[1:]
        self.powers[-1] = self._pattern.powers(block)
        self._blocks = [*self._blocks[1:], block.copy()]

    def pattern(self) -> Floats:
        recent = np.concatenate(self._blocks)[-self._pattern.n_recent_samples :]
        return self._pattern.of(self.powers, recent)


def present_levels(pattern: Pattern, patterns: NDArray[Any]) -> NDArray[Any]:
    """Each channel's newest log power (..., n_channels), steady enough to compare."""
    return patterns[..., pattern.n_context_rows + (pattern.n_level_rows > 1), :]


def amplitude(log_powers: Floats) -> Floats:
    """Map (..., n_channels) to the mean amplitude (...)."""
    return np.asarray(np.exp(log_powers / 2).sum(axis=-1) / log_powers.shape[-1])


@functools.lru_cache(maxsize=8)
def _span_averages(spans: Spans) -> Floats:
    """(n_spans, n_steps): each row takes the mean over one span."""
    ages = np.arange(max(stop for _, stop in spans))[::-1]
    inside = np.array([(first <= ages) & (ages < stop) for first, stop in spans])
    return np.asarray(inside / inside.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=8)
def _diagonals(n_channels: int) -> NDArray[np.intp]:
    """Flat places in a square matrix: row ``d`` pairs each channel with the ``d``-th further on."""
    channels = np.arange(n_channels)
    distances = np.arange(min(n_channels // 2, _FARTHEST_NEIGHBOUR) + 1)[:, None]
    return channels * n_channels + (channels + distances) % n_channels
