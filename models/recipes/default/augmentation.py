"""Varies examples as life would: other effort and skin contact, a turned band, another past."""

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats
from emgd.models.recipes.default.features import Pattern, RawPattern
from emgd.models.recipes.default.rings import Rings, moved_columns
from emgd.models.recipes.default.states import (
    REST_STATE,
    Examples,
    gesture_of_state,
    other_state,
)

Patterns = NDArray[np.float32]
States = NDArray[np.int64]

# Standard deviations of log power: of all channels together, and of each one alone.
_EFFORT, _RAW_CONTACT, _ENVELOPE_CONTACT = 0.8, 0.3, 0.6
_ONE_CHANNEL_EFFORT = 0.2  # its level is all that tells gestures apart
_UNKNOWN_CONTACT = 1.6  # so far that the result is no trained gesture
_SWITCH_CONTRAST = 1.2  # the least log power over rest to which a switch's gesture is weakened
_TWITCH_RISE, _TWITCH_MARGIN = 1.0, 0.5  # in log power too
# Shares of the draws.
_FEWEST_TWITCHES = 0.005
_TURNED_SHARE, _SPLICED_SHARE, _UNKNOWN_SHARE = 0.35, 0.3, 0.12
_SLIGHT_TURN = 0.2  # the other draws are turned by this part of the full amount


def draw(
    examples: Examples, pattern: Pattern, n_gestures: int, rings: Rings, turn: float, count: int
) -> tuple[Patterns, States]:
    """``count`` varied patterns, drawn by weight, and their states.

    ``turn`` is the standard deviation of the rings' turn, in electrodes. The last draws are
    distorted into unknown movements.
    """
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(examples.states), count, p=examples.weights)
    patterns, states = examples.patterns[chosen], examples.states[chosen]
    n_levels, n_channels = pattern.n_level_rows, patterns.shape[2]
    is_gesture = gesture_of_state(n_gestures)[states] > 0
    if isinstance(pattern, RawPattern):
        spliced = np.flatnonzero(is_gesture & (rng.random(count) < _SPLICED_SHARE))
        _splice(patterns, states, spliced, examples, pattern, n_gestures, rng)
    if rings and turn:
        amount = turn * np.where(rng.random(count) < _TURNED_SHARE, 1, _SLIGHT_TURN)
        patterns = turned(patterns, rings, rng.normal(0, amount))
    if n_channels == 1:
        patterns[:, :n_levels] += rng.normal(0, _ONE_CHANNEL_EFFORT, (count, 1, 1))
        if n_gestures == 1 and not isinstance(pattern, RawPattern):
            _weaken(patterns, states, is_gesture, rng)
        return patterns, states
    is_unknown = is_gesture & (np.arange(count) > (1 - _UNKNOWN_SHARE) * count)
    contact = _RAW_CONTACT if isinstance(pattern, RawPattern) else _ENVELOPE_CONTACT
    spread = np.where(is_unknown, _UNKNOWN_CONTACT, contact)[:, None, None]
    gains = spread * rng.normal(size=(count, 1, n_channels)) + rng.normal(0, _EFFORT, (count, 1, 1))
    patterns[:, :n_levels] += gains
    return patterns, np.where(is_unknown, other_state(n_gestures), states)


def _weaken(
    patterns: Patterns, states: States, is_gesture: NDArray[np.bool_], rng: np.random.Generator
) -> None:
    """An envelope switch takes any contraction that stands clear of rest and of ``ignore``."""
    if is_gesture.all():
        return
    levels = patterns[:, 0, 0]
    rest = np.median(levels[~is_gesture])
    faintest = rest + _SWITCH_CONTRAST
    # Letting go is other movement too, but it only falls.
    is_twitch = (states == other_state(1)) & (patterns[:, 1:, 0].mean(axis=1) > _TWITCH_RISE)
    if is_twitch.mean() > _FEWEST_TWITCHES:
        faintest = max(faintest, np.percentile(levels[is_twitch], 90) + _TWITCH_MARGIN)
    room = (levels - faintest).clip(0) * is_gesture
    drops = (room * rng.random(len(room)) ** 2)[:, None, None]
    patterns[:, 1:] *= 1 - drops / np.maximum(levels - rest, 1)[:, None, None]
    patterns[:, :1] -= drops


def _splice(
    patterns: Patterns,
    states: States,
    spliced: NDArray[np.intp],
    examples: Examples,
    pattern: RawPattern,
    n_gestures: int,
    rng: np.random.Generator,
) -> None:
    """Give gestures the past of a hold or of rest. After anything else, a gesture is an onset."""
    is_steady = (examples.states > n_gestures) & (examples.states < other_state(n_gestures))
    chances = examples.weights * (is_steady | (examples.states == REST_STATE))
    if not chances.any():
        return
    pasts = rng.choice(len(chances), len(spliced), p=chances / chances.sum())
    n_context, gesture_of = pattern.n_context_rows, gesture_of_state(n_gestures)
    patterns[spliced, :n_context] = examples.patterns[pasts, :n_context]
    is_fresh = rng.random(len(spliced)) < 0.4  # the span 100 to 200 ms ago is the past's too
    patterns[spliced[is_fresh], n_context + 2] = examples.patterns[pasts[is_fresh], n_context + 2]
    gestures = gesture_of[states[spliced]]
    is_onset = gestures != gesture_of[examples.states[pasts]]
    states[spliced[is_onset]] = gestures[is_onset]


def turned(patterns: Patterns, rings: Rings, electrodes: Floats) -> Patterns:
    """Turn each of (n, n_rows, n_channels) by its (n,), which may be a part of an electrode."""
    whole, result = np.floor(electrodes).astype(int), np.empty_like(patterns)
    for turn in np.unique(whole).tolist():
        own = patterns[whole == turn]
        near, far = (own[..., moved_columns(rings, own.shape[2], turn + k)] for k in (0, 1))
        part = (electrodes[whole == turn] - turn).astype(np.float32)[:, None, None]
        result[whole == turn] = near + part * (far - near)
    return result


def moved(
    patterns: Patterns, pattern: Pattern, rings: Rings, turn: int, is_mirrored: bool
) -> Patterns:
    """(n, n_rows, n_channels) as they would be with the rings turned, and perhaps mirrored."""
    columns = moved_columns(rings, patterns.shape[2], turn, is_mirrored)
    result = patterns[..., columns]
    if is_mirrored and isinstance(pattern, RawPattern):
        # A pair's covariance stands in the column of its first channel, which is now the other.
        for apart, row in enumerate(range(pattern.n_level_rows, patterns.shape[1] - 1), 1):
            result[:, row] = patterns[:, row, np.roll(columns, -apart)]
    return result
