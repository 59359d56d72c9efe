"""Varies examples as another day would: other effort, other skin contact, a turned band."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.models.recipes.default.rule import Examples

Patterns = NDArray[np.float32]

_TURNED_SHARE = 0.35
_SLIGHT_TURN = 0.2  # the others are turned by this part of the full amount


class Variation(NamedTuple):
    """Standard deviations of log power, for all channels and for each, and of a turn."""

    effort: float
    contact: float = 0.0
    turn: float = 0.0
    """In electrodes."""


def draw(
    examples: Examples,
    n_level_rows: int,
    variation: Variation,
    count: int,
) -> tuple[Patterns, NDArray[np.int64]]:
    """``count`` varied patterns, drawn by weight, and their states."""
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(examples.states), count, p=examples.weights)
    patterns = examples.patterns[chosen]
    if variation.turn:
        amount = variation.turn * np.where(rng.random(count) < _TURNED_SHARE, 1, _SLIGHT_TURN)
        patterns = turned(patterns, rng.normal(0, amount))
    gain = rng.normal(0, variation.contact, (count, 1, patterns.shape[2]))
    patterns[:, :n_level_rows] += gain + rng.normal(0, variation.effort, (count, 1, 1))
    return patterns, examples.states[chosen]


def turned(patterns: Patterns, electrodes: NDArray[np.float64]) -> Patterns:
    """Turn each of (n, n_rows, n_channels) round the ring, by a part of an electrode too."""
    n_channels = patterns.shape[2]
    channels = np.arange(n_channels)
    # Interpolation between neighbours, as one mixing matrix for each pattern.
    apart = (channels - electrodes[:, None] + n_channels / 2) % n_channels - n_channels / 2
    shares = np.maximum(1 - np.abs(apart), 0).astype(np.float32)
    return np.asarray(patterns @ shares[:, (channels - channels[:, None]) % n_channels])
