"""A simulated wearer, for demos and tests. It says nothing of accuracy on a real arm."""

import math
import threading
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import signal

from emgd.drivers.recordings.recording import Annotation, Recording
from emgd.drivers.samples import Floats

RELEASE_S = 0.12
"""How long a muscle takes to relax."""
_N_CANDIDATES = 64
_TWITCHES_S = ((0.0, 0.08), (0.24, 0.34))
"""The onset and release of each twitch of a brief gesture, from its beginning."""
_DISTINCT = 0.7
"""The RMS difference of log levels at which two patterns are easy to tell apart."""
GESTURES = ("fist", "open", "pinch", "point", "flex")
"""One channel tells the first three apart."""
SQUEEZE = "firm squeeze"
"""Every muscle at once, as when electrodes are checked."""
ORDINARY_MOVEMENT = "ignore"
"""Weak, wandering activity that is no gesture."""
DAILY_ACTIVITY = "daily activity"
"""A busy arm: overlapping efforts of any muscles, some as strong as a light gesture."""
WAKE_GESTURE = "snap"
"""The name under which demos perform a brief gesture."""

_WIDEST_SWING_COUNTS = 2**16  # EMG fills only a sliver of a 24-bit converter
_N_SWAY_WAVES = 3
_BRIEF_CUE_S = 0.8


@dataclass(frozen=True, eq=False)
class Synergy:
    """What makes one gesture itself."""

    levels: Floats
    """(n_channels,) during the hold, where 1 is a firm squeeze."""
    rise_s: float
    overshoot: float
    """The burst at the onset, as a share of the held level."""


def _invent_pattern(name: str, n_channels: int, seed: int, taken: Collection[Synergy]) -> Synergy:
    """The pattern that ``name`` and ``seed`` lead to, passing over any too like a ``taken`` one."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
    candidates = [_draw_pattern(rng, n_channels) for _ in range(_N_CANDIDATES)]

    def distinctness(pattern: Synergy) -> float:
        ratios = [np.log(pattern.levels / other.levels) for other in taken]
        return min([_DISTINCT, *(math.sqrt(np.mean(ratio**2)) for ratio in ratios)])

    return max(candidates, key=distinctness)


def _draw_pattern(rng: np.random.Generator, n_channels: int) -> Synergy:
    """Two muscles, each seen best by the electrodes nearest to it on a ring round the arm."""
    angles = np.linspace(0, 2 * np.pi, n_channels, endpoint=False)
    muscles = np.exp(3 * (np.cos(angles[:, None] - rng.uniform(0, 2 * np.pi, 2)) - 1))
    shape = (0.06 + muscles @ [1, rng.uniform(0.2, 0.8)]) * rng.lognormal(0, 0.3, n_channels)
    # With few electrodes, effort is most of what tells gestures apart.
    weakest, strongest = (0.13, 0.9) if n_channels < 4 else (0.4, 0.8)
    effort = math.exp(rng.uniform(math.log(weakest), math.log(strongest)))
    return Synergy(effort * shape / shape.max(), rng.uniform(0.06, 0.16), rng.uniform(0, 0.3))


@dataclass(eq=False)
class Movement:
    """One repetition. Its activity depends on time alone, so chunking cannot change it."""

    pattern: Synergy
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


def _twitches(held: Movement) -> list[Movement]:
    """The brief form of a gesture, like a snap: its muscles twitch, and then those opposite."""
    levels, onset_s = held.pattern.levels, held.onset_s
    shapes = (levels, np.roll(levels, len(levels) // 2))
    return [
        replace(
            held,
            pattern=Synergy(1.3 * shape, rise_s=0.04, overshoot=0.0),
            onset_s=onset_s + from_s,
            release_s=onset_s + to_s,
        )
        for shape, (from_s, to_s) in zip(shapes, _TWITCHES_S, strict=True)
    ]


def _daily_movements(
    rng: np.random.Generator, n_channels: int, onset_s: float, force: float
) -> Iterator[Movement]:
    """Endless overlapping efforts of any muscles, from a key press to a grip, in time order."""
    while True:
        pattern = _draw_pattern(rng, n_channels)
        levels = force * rng.uniform(0.1, 0.6) * pattern.levels
        duration_s = rng.lognormal(math.log(0.5), 0.7)
        sway_hz = rng.uniform(0.5, 4.0, (2, n_channels))
        phases = rng.uniform(0, 2 * np.pi, sway_hz.shape)
        pattern = Synergy(levels, rng.uniform(0.08, 0.5), overshoot=0.0)
        yield Movement(pattern, onset_s, 0.7, sway_hz, phases, onset_s + duration_s)
        onset_s += duration_s * rng.uniform(0.2, 1.0)


def _ease(progress: Floats) -> Floats:
    progress = np.clip(progress, 0, 1)
    return progress * progress * (3 - 2 * progress)


class SimulatedWearer:
    """An arm under a sensor: told what to ``perform``, it yields what a converter would ``read``.

    Samples are multiples of ``resolution`` above the lower of ``limits``. The same ``seed`` and
    cues give the same samples, however the reads are cut. Any name is a gesture, whose pattern
    follows from the seed and the name. One thread may cue while another reads.
    """

    def __init__(
        self,
        n_channels: int = 16,
        rate_hz: float = 1000.0,
        kind: Literal["raw", "envelope"] = "raw",
        *,
        limits: tuple[float, float] = (0, 4095),
        resolution: float = 1.0,
        mains_hz: float = 50.0,
        reaction_s: float = 0.2,
        seed: int = 0,
    ) -> None:
        self.n_channels, self.rate_hz, self.kind = n_channels, rate_hz, kind
        self.n_samples = 0
        """The number of the next sample."""
        self._limits, self._resolution = limits, resolution
        self._mains_hz, self._reaction_s, self._seed = mains_hz, reaction_s, seed
        body, self._whims, self._noise = np.random.default_rng(seed).spawn(3)
        self._offsets = body.uniform(-0.02, 0.02, n_channels)
        self._hum_levels = body.uniform(0.001, 0.004, n_channels)
        self._hum_phases = body.uniform(0, 2 * np.pi, n_channels)
        self._sections = _noise_shape(rate_hz, kind)
        self._filter_state = np.zeros((len(self._sections), 2, n_channels))
        self._patterns: dict[str, Synergy] = {}
        self._movements: list[Movement] = []
        self._daily: Iterator[Movement] = iter(())
        self._next_daily: Movement | None = None
        self._lock = threading.Lock()
        for name in GESTURES[:3]:
            self._pattern(name)

    @classmethod
    def envelope_board(cls, seed: int = 0) -> "SimulatedWearer":
        """One hardware envelope at 2 kHz, in 10 bits."""
        return cls(1, 2000.0, "envelope", limits=(0, 1023), seed=seed)

    def perform(self, gesture: str | None, force: float = 1.0, *, brief: bool = False) -> int:
        """Cue ``gesture``, or rest for None. Returns the sample at which the muscles will react.

        A gesture lasts until the next cue. A ``brief`` one is two twitches within half a second.
        """
        with self._lock:
            onset_s = self.n_samples / self.rate_hz
            onset_s += self._reaction_s * self._whims.uniform(0.75, 1.25)
            for movement in self._movements:
                movement.release_s = min(movement.release_s, onset_s)
            self._next_daily = None
            if gesture == DAILY_ACTIVITY:
                whims = self._whims.spawn(1)[0]
                self._daily = _daily_movements(whims, self.n_channels, onset_s, force)
                self._next_daily = next(self._daily)
            elif gesture is not None:
                movement = self._plan(gesture, onset_s, force)
                self._movements += _twitches(movement) if brief else [movement]
            return round(onset_s * self.rate_hz)

    def read(self, n_samples: int) -> Floats:
        """The next (n_samples, n_channels)."""
        if n_samples == 0:
            return np.empty((0, self.n_channels))
        with self._lock:
            times_s = (self.n_samples + np.arange(n_samples)) / self.rate_hz
            self.n_samples += n_samples
            while self._next_daily and self._next_daily.onset_s <= times_s[-1]:
                self._movements.append(self._next_daily)
                self._next_daily = next(self._daily)
            self._movements = [m for m in self._movements if m.release_s + RELEASE_S > times_s[0]]
            activity = np.zeros((n_samples, self.n_channels))
            for movement in self._movements:
                ends_s = [movement.onset_s, movement.release_s + RELEASE_S]
                during = slice(*np.searchsorted(times_s, ends_s))
                activity[during] += movement.activity(times_s[during])
            return self._convert(self._sense(activity, times_s))

    def record(
        self,
        gestures: Sequence[str] = GESTURES,
        n_repetitions: int = 5,
        hold_s: float = 1.5,
        rest_s: float = 1.0,
        *,
        wake: str | None = None,
    ) -> Recording:
        """Perform shuffled rounds of ``gestures``, between rests. A label spans its cue.

        ``wake`` names a brief gesture, which joins each round.
        """
        gestures = [*gestures, wake] if wake and wake not in gestures else gestures
        n_hold, n_rest = round(hold_s * self.rate_hz), round(rest_s * self.rate_hz)
        first = self.n_samples
        self.perform(None)
        pieces, labels = [self.read(n_rest)], []
        for _ in range(n_repetitions):
            for index in self._whims.permutation(len(gestures)):
                onset_s = (self.n_samples - first) / self.rate_hz
                name = gestures[index]
                n_cued = round(_BRIEF_CUE_S * self.rate_hz) if name == wake else n_hold
                labels.append(Annotation(name, onset_s, n_cued / self.rate_hz))
                self.perform(name, brief=name == wake)
                pieces.append(self.read(n_cued))
                self.perform(None)
                pieces.append(self.read(n_rest))
        return self._recording(np.concatenate(pieces), labels)

    def record_daily_activity(self, duration_s: float = 60.0, force: float = 1.0) -> Recording:
        """Be busy for ``duration_s``, under one label ``ignore``. Rest follows."""
        self.perform(DAILY_ACTIVITY, force)
        samples = self.read(round(duration_s * self.rate_hz))
        self.perform(None)
        return self._recording(samples, [Annotation(ORDINARY_MOVEMENT, 0.0, duration_s)])

    def _recording(self, samples: Floats, labels: Sequence[Annotation]) -> Recording:
        names = tuple(f"EMG {number}" for number in range(1, self.n_channels + 1))
        return Recording(samples, self.rate_hz, tuple(labels), channel_names=names)

    def _pattern(self, name: str) -> Synergy:
        if name == SQUEEZE:
            return Synergy(np.ones(self.n_channels), rise_s=0.15, overshoot=0.0)
        if name == ORDINARY_MOVEMENT:
            return Synergy(np.full(self.n_channels, 0.025), rise_s=0.3, overshoot=0.0)
        if name not in self._patterns:
            taken = self._patterns.values()
            self._patterns[name] = _invent_pattern(name, self.n_channels, self._seed, taken)
        return self._patterns[name]

    def _plan(self, gesture: str, onset_s: float, force: float) -> Movement:
        whims, pattern = self._whims, self._pattern(gesture)
        variation = whims.lognormal(0, 0.06) * whims.lognormal(0, 0.04, self.n_channels)
        pattern = replace(
            pattern,
            levels=force * variation * pattern.levels,
            rise_s=pattern.rise_s * whims.uniform(0.85, 1.15),
        )
        sway, width = (2.0, self.n_channels) if gesture == ORDINARY_MOVEMENT else (0.1, 1)
        sway_hz = whims.uniform(0.2, 1.5, (_N_SWAY_WAVES, width))
        return Movement(pattern, onset_s, sway, sway_hz, whims.uniform(0, 2 * np.pi, sway_hz.shape))

    def _sense(self, activity: Floats, times_s: Floats) -> Floats:
        """The sensor's output (n_samples, n_channels), as a share of its swing."""
        white = self._noise.standard_normal((len(times_s), 2, self.n_channels))
        muscle, self._filter_state = signal.sosfilt(
            self._sections, white[:, 0], axis=0, zi=self._filter_state
        )
        angles = 2 * np.pi * self._mains_hz * times_s[:, None] + self._hum_phases
        hum = self._hum_levels * (np.sin(angles) + 0.3 * np.sin(3 * angles))
        if self.kind == "envelope":
            level = 0.7 * (activity + 0.01) * (1 + 0.05 * muscle)
            return np.asarray(0.05 + self._offsets + level + 0.3 * hum + 0.001 * white[:, 1])
        level = 0.1 * (activity + 0.015) * muscle
        return np.asarray(self._offsets + level + hum + 0.0015 * white[:, 1])

    def _convert(self, output: Floats) -> Floats:
        low, high = self._limits
        n_counts = round((high - low) / self._resolution)
        zero = 0 if self.kind == "envelope" else n_counts / 2
        counts = np.rint(zero + output * min(n_counts, _WIDEST_SWING_COUNTS))
        return np.asarray(low + np.clip(counts, 0, n_counts) * self._resolution)


def _noise_shape(rate_hz: float, kind: str) -> Floats:
    """Sections (n_sections, 6) that turn white noise into EMG, or its envelope's ripple."""
    low_hz, high_hz = (30.0, 220.0) if kind == "raw" else (0.5, 10.0)
    band_hz = [min(low_hz, 0.1 * rate_hz), min(high_hz, 0.45 * rate_hz)]
    sections = signal.butter(2, band_hz, "band", fs=rate_hz, output="sos")
    impulse_response = signal.sosfilt(sections, signal.unit_impulse(round(4 * rate_hz) + 1))
    sections[0, :3] /= np.linalg.norm(impulse_response)  # keeps the variance at 1
    return np.asarray(sections)
