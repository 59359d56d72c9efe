"""The three papers' ways to pick the stretches that are classified.

The papers set their levels by eye. Here, one that is left as None is learned from the recordings.
"""

import itertools
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.classifiers.catalog import Part
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.recipes.published.rules import SegmentLimits
from emgd.models.repetitions import Span, active_span, gesture_labels
from emgd.models.signal.segmenter import Flags, Gate, Segmenter

Runs = NDArray[np.intp]
"""(n_segments, 2): a span in each row."""

_N_LEVELS = 24
_SHORTEST_NOISE_S = 0.25

Seconds = Annotated[float, msgspec.Meta(gt=0, le=60)]
Margin = Annotated[float, msgspec.Meta(ge=0, le=60)]
Share = Annotated[float, msgspec.Meta(gt=0, le=1)]
Energy = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
GesturePart = Literal["transient", "stationary", "standard"]

_PUBLISHED_MIN_S, _PUBLISHED_MAX_S = 0.5, 1.8
_WIDENING = 1.25  # beyond the durations in training, which are only a sample
_LONGEST_S = 60.0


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


def _measure_levels(recordings: Sequence[Filtered], gate: Gate) -> Levels:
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
            "duration, and that `channels` names channels that are not flat"
        )
    recorded = [
        energy[first:stop]
        for recording, energy in zip(recordings, energies, strict=True)
        for first, stop in recording.signal.unbroken_spans()
    ]
    rest = float(np.percentile(np.concatenate(recorded), 10))
    return Levels(energies, float(np.clip(rest, 1e-6 * peak, 0.99 * peak)), peak)


def _best_gate(recordings: Sequence[Filtered], gate: Gate, close_share: float) -> Gate:
    """``gate`` with the level at which its segments best match the muscles' activity.

    A repetition scores the overlap over the union of its activity and its segment. Every further
    segment counts as a repetition that scored nothing.
    """
    levels = _measure_levels(recordings, gate)
    # Hysteresis alone matters here, so a gate of one sample on the amplitude will do.
    bare = Gate(1, 0.0, 0.0, np.ones(1))
    candidates = np.geomspace(levels.rest, levels.peak, _N_LEVELS + 2)[1:-1]
    overlaps, n_cases = np.zeros(_N_LEVELS), np.zeros(_N_LEVELS)
    for recording, energy in zip(recordings, levels.energies, strict=True):
        amplitude, repetitions = np.sqrt(energy), recording.repetitions()
        active = [active_span(amplitude, one.hold, np.sqrt(levels.rest)) for one in repetitions]
        for index, level in enumerate(candidates):
            tried = _with_levels(bare, level, close_share * level)
            runs = open_runs(Segmenter(tried).process(amplitude[:, None])[1])
            for repetition, (onset, release) in zip(repetitions, active, strict=True):
                first, stop = segment_of(runs, repetition) or (onset, onset)
                shared = max(min(stop, release) - max(first, onset), 0)
                overlaps[index] += shared / (max(stop, release) - min(first, onset))
            n_long = np.sum(np.diff(runs) >= _SHORTEST_NOISE_S * recording.signal.rate_hz)
            n_cases[index] += max(n_long, len(repetitions))
    level = candidates[np.argmax(overlaps / n_cases)]
    return _with_levels(gate, level, close_share * level)


def _with_levels(gate: Gate, open_energy: float, close_energy: float) -> Gate:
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


class FiveThresholds(Part, frozen=True, tag="five-thresholds"):
    """The moving-square segmenter of Wu and others. TH1 to TH5 are its settings in order."""

    open_energy: Energy | None = None
    close_energy: Energy | None = None
    min_s: Seconds | None = None
    """0.5, widened to the durations in training."""
    max_s: Seconds | None = None
    """1.8, widened likewise."""
    min_energy: Energy | None = None
    window_s: Seconds = 0.032
    close_share: Share = 0.8
    """Of TH1, where TH2 is not given."""
    at_labels: bool = False
    """Train and count accuracy on the labels' spans, as if the segmenter were perfect."""

    def gate(self, recordings: Sequence[Filtered]) -> Gate:
        gate = _even_gate(recordings, self.window_s, "squares")
        if self.open_energy is not None:
            opens = self.open_energy
        elif self.close_energy is not None:
            opens = self.close_energy / self.close_share
        else:
            return _best_gate(recordings, gate, self.close_share)
        closes = self.close_share * opens if self.close_energy is None else self.close_energy
        if closes > opens:
            raise ModelError("segmenter.close_energy is above segmenter.open_energy. Lower it")
        return _with_levels(gate, opens, closes)

    def limits(self, segments: Sequence[Floats], rate_hz: float) -> SegmentLimits:
        """Take the training segments, each (n_samples, n_channels)."""
        durations_s = np.array([len(segment) for segment in segments]) / rate_hz
        # Percentiles, lest one broken repetition let in every twitch.
        shortest_s = min(_PUBLISHED_MIN_S, np.percentile(durations_s, 5) / _WIDENING)
        longest_s = max(_PUBLISHED_MAX_S, durations_s.max() * _WIDENING)
        min_energy = self.min_energy
        if min_energy is None:
            min_energy = 0.5 * min(float(np.square(segment).mean()) for segment in segments)
        span = _durations(self.min_s or shortest_s, self.max_s or longest_s, rate_hz)
        return SegmentLimits(*span, min_energy, cuts_long=False)


class MovingAverage(Part, frozen=True, tag="moving-average"):
    """The segmenter of Sun and others: the channels' mean, squared and averaged over time."""

    window_s: Seconds = 0.3
    peak_share: Share = 0.03
    open_energy: Energy | None = None
    min_s: Seconds | None = None
    max_s: Seconds | None = None
    at_labels: bool = False
    """Train and count accuracy on the labels' spans, as if the segmenter were perfect."""

    def gate(self, recordings: Sequence[Filtered]) -> Gate:
        gate, level = _even_gate(recordings, self.window_s, "samples"), self.open_energy
        if level is None:
            _, rest, peak = _measure_levels(recordings, gate)
            # On a noisy sensor the share of the peak lies below rest, and nothing would close.
            level = max(self.peak_share * peak, min(3 * rest, np.sqrt(rest * peak)))
        return _with_levels(gate, level, level)

    def limits(self, segments: Sequence[Floats], rate_hz: float) -> SegmentLimits:
        """Take the training segments, each (n_samples, n_channels)."""
        durations_s = np.array([len(segment) for segment in segments]) / rate_hz
        shortest_s = np.percentile(durations_s, 5) / _WIDENING
        span = _durations(self.min_s or shortest_s, self.max_s or durations_s.max(), rate_hz)
        return SegmentLimits(*span, min_energy=0.0, cuts_long=True)


class Windows(Part, frozen=True, tag="windows"):
    """Sliding windows, trained on one part of each gesture."""

    part: GesturePart = "transient"
    window_s: Seconds = 0.3
    step_s: Seconds = 0.1
    before_s: Margin = 2.0
    """The transient part begins this long before the label does."""
    after_s: Seconds = 2.0
    open_energy: Energy | None = None
    close_share: Share = 0.8

    def gate(self, recordings: Sequence[Filtered]) -> Gate:
        gate = _even_gate(recordings, self.window_s, "squares")
        if self.open_energy is None:
            return _best_gate(recordings, gate, self.close_share)
        return _with_levels(gate, self.open_energy, self.close_share * self.open_energy)

    def part_of(self, repetition: Repetition, rest_from: int, rate_hz: float) -> Span:
        """The samples to window. The rest before the repetition began at ``rest_from``."""
        first, stop = repetition.hold
        if self.part == "stationary":
            return first + (stop - first) // 4, stop - (stop - first) // 4
        if self.part == "standard":
            return first + (stop - first) // 6, stop
        earliest = max(first - round(self.before_s * rate_hz), min(rest_from, first))
        return earliest, min(first + round(self.after_s * rate_hz), stop)


SegmenterSettings = FiveThresholds | MovingAverage | Windows


def n_samples_in(seconds: float, rate_hz: float) -> int:
    return max(round(seconds * rate_hz), 1)


def _even_gate(
    recordings: Sequence[Filtered], window_s: float, pooling: Literal["squares", "samples"]
) -> Gate:
    """A gate that averages the channels, and has no levels yet."""
    signal, samples = recordings[0]
    weights = np.full(samples.shape[1], 1 / samples.shape[1])
    return Gate(n_samples_in(window_s, signal.rate_hz), 0.0, 0.0, weights, pooling)


def _durations(min_s: float, max_s: float, rate_hz: float) -> Span:
    max_s = min(max_s, _LONGEST_S)
    if min_s > max_s:
        raise ModelError(
            f"a segment cannot last at least {min_s:g} s and at most {max_s:g} s. Set "
            "segmenter.min_s below segmenter.max_s"
        )
    return n_samples_in(min_s, rate_hz), n_samples_in(max_s, rate_hz)
