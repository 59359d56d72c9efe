"""How hard each simulated muscle works, over the course of a movement."""

import math
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from emgd.drivers.samples import Floats

RELEASE_S = 0.12
"""How long a muscle takes to relax."""
_N_CANDIDATES = 64
_TWITCHES_S = ((0.0, 0.08), (0.24, 0.34))
"""The onset and release of each twitch of a brief gesture, from its beginning."""
_DISTINCT = 0.7
"""The RMS difference of log levels at which two patterns are easy to tell apart."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """What makes one gesture itself."""

    levels: Floats
    """(n_channels,) during the hold, where 1 is a firm squeeze."""
    rise_s: float
    overshoot: float
    """The burst at the onset, as a share of the held level."""


def invent_pattern(name: str, n_channels: int, seed: int, taken: Collection[Pattern]) -> Pattern:
    """The pattern that ``name`` and ``seed`` lead to, passing over any too like a ``taken`` one."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
    candidates = [_draw_pattern(rng, n_channels) for _ in range(_N_CANDIDATES)]

    def distinctness(pattern: Pattern) -> float:
        ratios = [np.log(pattern.levels / other.levels) for other in taken]
        return min([_DISTINCT, *(math.sqrt(np.mean(ratio**2)) for ratio in ratios)])

    return max(candidates, key=distinctness)


def _draw_pattern(rng: np.random.Generator, n_channels: int) -> Pattern:
    """Two muscles, each seen best by the electrodes nearest to it on a ring round the arm."""
    angles = np.linspace(0, 2 * np.pi, n_channels, endpoint=False)
    muscles = np.exp(3 * (np.cos(angles[:, None] - rng.uniform(0, 2 * np.pi, 2)) - 1))
    shape = (0.06 + muscles @ [1, rng.uniform(0.2, 0.8)]) * rng.lognormal(0, 0.3, n_channels)
    # With few electrodes, effort is most of what tells gestures apart.
    weakest, strongest = (0.13, 0.9) if n_channels < 4 else (0.4, 0.8)
    effort = math.exp(rng.uniform(math.log(weakest), math.log(strongest)))
    return Pattern(effort * shape / shape.max(), rng.uniform(0.06, 0.16), rng.uniform(0, 0.3))


@dataclass(eq=False)
class Movement:
    """One repetition. Its activity depends on time alone, so chunking cannot change it."""

    pattern: Pattern
    onset_s: float
    sway: float
    """How far the force wanders, as a share of it."""
    sway_hz: Floats
    """(n_waves, 1) to move all channels together, or (n_waves, n_channels)."""
    sway_phases: Floats
    release_s: float = math.inf

    def activity(self, times_s: Floats) -> Floats:
        """Map (n_samples,) to (n_samples, n_channels), where 1 is a firm squeeze."""
        pattern, age_s = self.pattern, times_s - self.onset_s
        burst = pattern.overshoot * np.exp(-np.square(age_s / pattern.rise_s - 1.2))
        held = _ease(age_s / pattern.rise_s) * (1 - _ease((times_s - self.release_s) / RELEASE_S))
        waves = np.sin(2 * np.pi * self.sway_hz * age_s[:, None, None] + self.sway_phases)
        force = np.maximum(1 + self.sway * waves.mean(axis=1), 0)
        return np.asarray((held * (1 + burst))[:, None] * force * pattern.levels)


def twitches(held: Movement) -> list[Movement]:
    """The brief form of a gesture, like a snap: its muscles twitch, and then those opposite."""
    levels, onset_s = held.pattern.levels, held.onset_s
    shapes = (levels, np.roll(levels, len(levels) // 2))
    return [
        replace(
            held,
            pattern=Pattern(1.3 * shape, rise_s=0.04, overshoot=0.0),
            onset_s=onset_s + from_s,
            release_s=onset_s + to_s,
        )
        for shape, (from_s, to_s) in zip(shapes, _TWITCHES_S, strict=True)
    ]


def daily_movements(
    rng: np.random.Generator, n_channels: int, onset_s: float, force: float
) -> Iterator[Movement]:
    """Endless overlapping efforts of any muscles, from a key press to a grip, in time order."""
    while True:
        pattern = _draw_pattern(rng, n_channels)
        levels = force * rng.uniform(0.1, 0.6) * pattern.levels
        duration_s = rng.lognormal(math.log(0.5), 0.7)
        sway_hz = rng.uniform(0.5, 4.0, (2, n_channels))
        phases = rng.uniform(0, 2 * np.pi, sway_hz.shape)
        pattern = Pattern(levels, rng.uniform(0.08, 0.5), overshoot=0.0)
        yield Movement(pattern, onset_s, 0.7, sway_hz, phases, onset_s + duration_s)
        onset_s += duration_s * rng.uniform(0.2, 1.0)


def _ease(progress: Floats) -> Floats:
    progress = np.clip(progress, 0, 1)
    return progress * progress * (3 - 2 * progress)
