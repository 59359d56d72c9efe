"""What training and evaluation take in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from emgd.models.errors import ModelError

Floats = NDArray[np.float64]

IGNORE = "ignore"
"""The reserved label for ordinary movement that must give no event."""


class Label(NamedTuple):
    """One repetition of a gesture, as it was cued."""

    name: str
    onset_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


class _Recording(Protocol):
    @property
    def samples(self) -> Floats: ...
    @property
    def rate_hz(self) -> float: ...
    @property
    def labels(self) -> Sequence[tuple[str, float, float]]: ...
    @property
    def gaps(self) -> Sequence[tuple[str, float, float]]: ...


@dataclass(frozen=True, eq=False)
class LabelledSignal:
    """Unfiltered samples with one label a repetition; time with no label is rest."""

    samples: Floats
    """(n_samples, n_channels)"""
    rate_hz: float
    labels: tuple[Label, ...] = ()
    name: str = "the recording"
    """What messages call it: the file's name, where there is a file."""
    gaps: tuple[tuple[float, float], ...] = ()
    """(onset_s, duration_s) of each stretch whose samples are only filler."""
    locks: tuple[tuple[float, bool], ...] = ()
    """(onset_s, is_locked) for each time that a daemon was locked or unlocked on request."""
    unit: str = ""
    """Such as "uV" or "counts"; empty if it is not stated."""

    def __post_init__(self) -> None:
        # Converters give integers, whose squares would overflow.
        samples = np.asarray(self.samples, dtype=np.float64)
        if samples.ndim != 2 or not self.rate_hz > 0:
            raise ModelError(
                f"{self.name} has shape {samples.shape} and rate {self.rate_hz:g} Hz. Give samples "
                "as (n_samples, n_channels), and a rate above 0"
            )
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "labels", tuple(Label(*label) for label in self.labels))

    @classmethod
    def of(cls, recording: _Recording, name: str = "the recording") -> "LabelledSignal":
        """From a ``Recording`` of ``emgd.drivers``."""
        labels = tuple(Label(*label) for label in recording.labels)
        gaps = tuple((onset_s, duration_s) for _, onset_s, duration_s in recording.gaps)
        locks, unit = tuple(getattr(recording, "locks", ())), getattr(recording, "unit", "")
        return cls(recording.samples, recording.rate_hz, labels, name, gaps, locks, unit)

    @property
    def n_channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    def unbroken_spans(self) -> list[tuple[int, int]]:
        """The (first, stop) sample numbers of the stretches between gaps."""
        spans, first, n_samples = [], 0, len(self.samples)
        for onset_s, duration_s in sorted(self.gaps):
            spans.append((first, min(round(onset_s * self.rate_hz), n_samples)))
            first = max(first, round((onset_s + duration_s) * self.rate_hz))
        return [(first, stop) for first, stop in [*spans, (first, n_samples)] if first < stop]
