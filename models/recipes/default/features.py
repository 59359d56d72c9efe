"""The default recipe's features: which muscles work, how hard, and how that is changing.

A pattern is an array (n_rows, n_channels) of logarithms. A change of gain then adds a constant to
its first ``n_level_rows`` rows, and a turn of a ring of electrodes rolls its columns.
"""

import functools
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

_POWER_SPANS = ((0, 2), (0, 4), (4, 8), (0, 6))  # from and to, in steps before now
_COVARIANCE_STEPS = 6
_FARTHEST_NEIGHBOUR = 8
_ENVELOPE_LAGS = np.array([1, 2, 4, 8, 12, 16])  # in steps


class RawPattern(msgspec.Struct, frozen=True, eq=False, tag="raw"):
    """Recent log powers, the matrix logarithm of the covariance, and a measure of frequency."""

    step_samples: int
    floor: float
    """A power well under rest's, added so that no logarithm is of zero."""

    n_steps = 8
    n_level_rows = 4

    def of(self, windows: Floats) -> Floats:
        """Map filtered (..., n_steps * step_samples, n_channels) to (..., n_rows, n_channels)."""
        n_channels, n_recent = windows.shape[-1], _COVARIANCE_STEPS * self.step_samples
        averages = _span_averages(self.step_samples)
        log_power = np.log(averages @ np.square(windows) + self.floor)
        recent = windows[..., -n_recent:, :]
        slopes = np.square(recent - windows[..., -n_recent - 1 : -1, :])
        log_slope = np.log(averages[-1:, -n_recent:] @ slopes + self.floor)

        values, vectors = np.linalg.eigh(recent.mT @ recent)
        # Neighbours that nearly repeat each other give tiny eigenvalues, which are all noise.
        ridge = self.floor + 0.01 * np.exp(log_power[..., -1:, :].sum(axis=-1) / n_channels)
        log_values = np.log(np.abs(values) / n_recent + ridge)
        logarithm = (vectors * log_values[..., None, :]) @ vectors.mT
        flat = logarithm.reshape(*windows.shape[:-2], -1)
        rows = (
            log_power[..., :-1, :],
            flat.take(_diagonals(n_channels), axis=-1),
            log_slope - log_power[..., -1:, :],
        )
        return np.concatenate(rows, axis=-2)

    def levels(self, steps: Floats) -> Floats:
        """Map filtered (n_steps, step_samples, n_channels) to log power (n_steps, n_channels)."""
        power = np.square(steps).mean(axis=1)
        padded = np.concatenate([power[:1], power[:1], power])
        return np.asarray(np.log((padded[:-2] + padded[1:-1] + padded[2:]) / 3 + self.floor))

    @staticmethod
    def inputs(patterns: NDArray[Any]) -> NDArray[Any]:
        """Flatten to (..., n_inputs), with effort set apart from the shape of each level row."""
        n_levels = RawPattern.n_level_rows
        levels, others = patterns[..., :n_levels, :], patterns[..., n_levels:, :]
        effort = levels.sum(axis=-1, keepdims=True) / levels.shape[-1]
        # Trees draw inputs at random, so effort is repeated to weigh as much as a row.
        repeated = effort.repeat(-(-levels.shape[-1] // n_levels), axis=-1)
        parts = [
            part.reshape(*patterns.shape[:-2], -1) for part in (levels - effort, others, repeated)
        ]
        return np.concatenate(parts, axis=-1)


class EnvelopePattern(msgspec.Struct, frozen=True, eq=False, tag="envelope"):
    """Each channel's log level, and how far it has risen over several spans."""

    step_samples: int
    baseline: Floats
    """(n_channels,) the level at rest."""
    floor: Floats
    """(n_channels,) a small part of the range, so that wobble at rest stays small as a log."""

    n_steps = 17
    n_level_rows = 1

    def of(self, windows: Floats) -> Floats:
        """Map (..., n_steps * step_samples, n_channels) to (..., n_rows, n_channels)."""
        steps = windows.reshape(*windows.shape[:-2], self.n_steps, self.step_samples, -1)
        levels = self.levels(steps)
        now = levels[..., -1:, :]
        return np.concatenate((now, now - levels.take(-1 - _ENVELOPE_LAGS, axis=-2)), axis=-2)

    def levels(self, steps: Floats) -> Floats:
        """Map (..., step_samples, n_channels) to log power (..., n_channels)."""
        above = steps.sum(axis=-2) / self.step_samples - self.baseline
        return np.asarray(2 * np.log(np.maximum(above, 0) + self.floor))

    @staticmethod
    def inputs(patterns: NDArray[Any]) -> NDArray[Any]:
        """Flatten to (..., n_inputs)."""
        return patterns.reshape(*patterns.shape[:-2], -1)


Pattern = RawPattern | EnvelopePattern


def amplitude(patterns: Floats) -> Floats:
    """The newest amplitude (...), as a mean over the channels of (..., n_rows, n_channels)."""
    return np.asarray(np.exp(patterns[..., 0, :] / 2).sum(axis=-1) / patterns.shape[-1])


@functools.lru_cache(maxsize=8)
def _span_averages(step_samples: int) -> Floats:
    """(n_spans, n_samples): each row takes the mean over one span of a window."""
    age_steps = np.arange(RawPattern.n_steps).repeat(step_samples)[::-1]
    inside = np.array([(first <= age_steps) & (age_steps < stop) for first, stop in _POWER_SPANS])
    return np.asarray(inside / inside.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=8)
def _diagonals(n_channels: int) -> NDArray[np.intp]:
    """Flat places in a square matrix: row ``d`` pairs each channel with the ``d``-th further on."""
    channels = np.arange(n_channels)
    distances = np.arange(min(n_channels // 2, _FARTHEST_NEIGHBOUR) + 1)[:, None]
    return channels * n_channels + (channels + distances) % n_channels
