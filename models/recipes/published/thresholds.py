"""Learns from labelled recordings the levels that the papers set by eye."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.repetitions import Span, active_span, gesture_labels
from emgd.models.signal.segmenter import Flags, Gate, Segmenter

Runs = NDArray[np.intp]
"""(n_segments, 2): a span in each row."""

_N_LEVELS = 24
_SHORTEST_NOISE_S = 0.25


class Repetition(NamedTuple):
    name: str
    hold: Span
    """As labelled."""
    cycle: Span
    """With half of the rest on either side; all of it at a recording's ends."""


class Filtered(NamedTuple):
    """A recording as the recognizer sees it."""

    signal: LabelledSignal
    samples: Floats
    """(n_samples, n_channels) in use."""

    def repetitions(self) -> list[Repetition]:
        rate_hz, n_samples = self.signal.rate_hz, len(self.samples)
        holds = [
            (label.name, max(round(label.onset_s * rate_hz), 0), round(label.end_s * rate_hz))
            for label in gesture_labels(self.signal)
        ]
        middles = [(before[2] + after[1]) // 2 for before, after in itertools.pairwise(holds)]
        cycles = itertools.pairwise([0, *middles, n_samples])
        return [
            Repetition(name, (first, min(stop, n_samples)), cycle)
            for (name, first, stop), cycle in zip(holds, cycles, strict=False)
            if first < min(stop, n_samples)
        ]


class Levels(NamedTuple):
    """A gate's energy in the training recordings."""

    energies: list[Floats]
    """(n_samples,) for each recording."""
    rest: float
    """The level that the quietest tenth of the time stays under."""
    peak: float
    """The median over the repetitions' peaks."""


def measure_levels(recordings: Sequence[Filtered], gate: Gate) -> Levels:
    energies = [Segmenter(gate).process(recording.samples)[0] for recording in recordings]
    peaks = [
        energy[slice(*repetition.hold)].max()
        for recording, energy in zip(recordings, energies, strict=True)
        for repetition in recording.repetitions()
    ]
    peak = float(np.median(peaks)) if peaks else 0.0
    if peak <= 0:
        raise ModelError(
            f"{recordings[0].signal.name}: the labels mark no signal. Check that they have a "
            "duration, and that --channels names channels that are not flat"
        )
    recorded = [
        energy[first:stop]
        for recording, energy in zip(recordings, energies, strict=True)
        for first, stop in recording.signal.unbroken_spans()
    ]
    rest = float(np.percentile(np.concatenate(recorded), 10))
    return Levels(energies, float(np.clip(rest, 1e-6 * peak, 0.99 * peak)), peak)


def best_gate(recordings: Sequence[Filtered], gate: Gate, close_share: float) -> Gate:
    """``gate`` with the level at which its segments best match the muscles' activity.

    A repetition scores the overlap over the union of its activity and its segment. Every further
    segment counts as a repetition that scored nothing.
    """
    levels = measure_levels(recordings, gate)
    # Hysteresis alone matters here, so a gate of one sample on the amplitude will do.
    bare = Gate(1, 0.0, 0.0, np.ones(1))
    candidates = np.geomspace(levels.rest, levels.peak, _N_LEVELS + 2)[1:-1]
    overlaps, n_cases = np.zeros(_N_LEVELS), np.zeros(_N_LEVELS)
    for recording, energy in zip(recordings, levels.energies, strict=True):
        amplitude, repetitions = np.sqrt(energy), recording.repetitions()
        active = [active_span(amplitude, one.hold, np.sqrt(levels.rest)) for one in repetitions]
        for index, level in enumerate(candidates):
            tried = with_levels(bare, level, close_share * level)
            runs = open_runs(Segmenter(tried).process(amplitude[:, None])[1])
            for repetition, (onset, release) in zip(repetitions, active, strict=True):
                first, stop = segment_of(runs, repetition) or (onset, onset)
                shared = max(min(stop, release) - max(first, onset), 0)
                overlaps[index] += shared / (max(stop, release) - min(first, onset))
            n_long = np.sum(np.diff(runs) >= _SHORTEST_NOISE_S * recording.signal.rate_hz)
            n_cases[index] += max(n_long, len(repetitions))
    level = candidates[np.argmax(overlaps / n_cases)]
    return with_levels(gate, level, close_share * level)


def with_levels(gate: Gate, open_energy: float, close_energy: float) -> Gate:
    return msgspec.structs.replace(
        gate, open_energy=float(open_energy), close_energy=float(close_energy)
    )


def open_runs(is_open: Flags) -> Runs:
    return np.flatnonzero(np.diff(is_open, prepend=False, append=False)).reshape(-1, 2)


def segment_of(runs: Runs, repetition: Repetition) -> Span | None:
    """The segment that covers most of a repetition, cut where it runs into a neighbour's cycle."""
    covered = np.diff(np.clip(runs, *repetition.hold))
    if not covered.any():
        return None
    first, stop = np.clip(runs[covered.argmax()], *repetition.cycle).tolist()
    return (first, stop) if first < stop else None
