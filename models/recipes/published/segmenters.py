"""The three papers' ways to pick the stretches that are classified.

A level that is left as None is learned from the training recordings.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np

from emgd.models.classifiers.catalog import Part
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.recipes.published.segments import SegmentLimits
from emgd.models.recipes.published.thresholds import (
    Filtered,
    Repetition,
    best_gate,
    measure_levels,
    with_levels,
)
from emgd.models.repetitions import Span
from emgd.models.signal.segmenter import Gate

Seconds = Annotated[float, msgspec.Meta(gt=0, le=60)]
Margin = Annotated[float, msgspec.Meta(ge=0, le=60)]
Share = Annotated[float, msgspec.Meta(gt=0, le=1)]
Energy = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
GesturePart = Literal["transient", "stationary", "standard"]

_PUBLISHED_MIN_S, _PUBLISHED_MAX_S = 0.5, 1.8
_WIDENING = 1.25  # beyond the durations in training, which are only a sample
_LONGEST_S = 60.0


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
            return best_gate(recordings, gate, self.close_share)
        closes = self.close_share * opens if self.close_energy is None else self.close_energy
        if closes > opens:
            raise ModelError("segmenter.close_energy is above segmenter.open_energy. Lower it")
        return with_levels(gate, opens, closes)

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
            _, rest, peak = measure_levels(recordings, gate)
            # On a noisy sensor the share of the peak lies below rest, and nothing would close.
            level = max(self.peak_share * peak, min(3 * rest, np.sqrt(rest * peak)))
        return with_levels(gate, level, level)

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
            return best_gate(recordings, gate, self.close_share)
        return with_levels(gate, self.open_energy, self.close_share * self.open_energy)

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
