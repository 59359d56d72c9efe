"""Writes a folder of EDF+ recordings and its ``protocols.json``."""

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np
from numpy.typing import NDArray

INT8, INT16, UINT16 = (-128, 127), (-32768, 32767), (0, 65535)
REST = ""

Labels = NDArray[np.str_]


class Clip(NamedTuple):
    samples: NDArray[Any]
    """(n_samples, n_channels), in the converter's counts."""
    labels: Labels | str
    """The gesture of each sample, or of all."""


class Sensor(NamedTuple):
    rate_hz: int
    limits: tuple[int, int]
    """The lowest and highest count."""
    unit: str = ""
    units_per_count: float = 1.0
    transducer: str = "sEMG electrode"


def label_runs(labels: Labels) -> list[tuple[int, int, str]]:
    """(first, stop, label) of each stretch of one label."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(first, stop, str(labels[first])) for first, stop in pairwise(edges)]


class BenchmarkFolder:
    """Gathers recordings, and who trains and tests on which."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._protocols: dict[str, list[dict[str, object]]] = defaultdict(list)

    def write(self, name: str, clips: Sequence[Clip], sensor: Sensor) -> str:
        """Join clips into a recording of whole seconds, and give its file's name."""
        rate_hz, (lowest, highest) = sensor.rate_hz, sensor.limits
        samples = np.concatenate([clip.samples for clip in clips])
        samples = np.clip(np.round(samples[: len(samples) // rate_hz * rate_hz]), lowest, highest)
        offset = max(highest - INT16[1], 0)  # EDF's counts are signed
        signals = [
            edfio.EdfSignal.from_digital(
                (counts - offset).astype(np.int16),
                rate_hz,
                label=f"EMG {number}",
                transducer_type=sensor.transducer,
                physical_dimension=sensor.unit,
                physical_range=(lowest * sensor.units_per_count, highest * sensor.units_per_count),
                digital_range=(lowest - offset, highest - offset),
            )
            for number, counts in enumerate(samples.T, 1)
        ]
        path = self._path / f"{name}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        edfio.Edf(signals, annotations=_annotations(clips, len(samples), rate_hz)).write(path)
        return f"{name}.edf"

    def add_case(
        self, protocol: str, wearer: str, train: list[str], test: list[str], **more: object
    ) -> None:
        """``more`` are the optional keys of ``benchmarks.protocols.Case``."""
        self._protocols[protocol].append({"wearer": wearer, "train": train, **more, "test": test})

    def write_protocols(self) -> None:
        text = json.dumps(self._protocols, indent=1) + "\n"
        (self._path / "protocols.json").write_text(text, newline="\n")


def _annotations(clips: Sequence[Clip], n_samples: int, rate_hz: int) -> list[edfio.EdfAnnotation]:
    """One for each gesture that lasts more than a quarter of a second within ``n_samples``."""
    annotations, clip_first = [], 0
    for samples, labels in clips:
        for first, stop, label in label_runs(np.broadcast_to(np.asarray(labels), len(samples))):
            onset = clip_first + first
            length = min(clip_first + stop, n_samples) - onset
            if label != REST and length > rate_hz // 4:
                annotations.append(edfio.EdfAnnotation(onset / rate_hz, length / rate_hz, label))
        clip_first += len(samples)
    return annotations
