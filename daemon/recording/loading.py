"""Reads recordings for a command or a calibration, and prints what was wrong with them."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from emgd.drivers.recordings.options import ReadOptions

if TYPE_CHECKING:
    from emgd.drivers.recordings.recording import Recording
    from emgd.models.labelled import LabelledSignal


def read_file(path: Path, read_options: ReadOptions, *, needs_labels: bool = True) -> "Recording":
    """Read one recording, and print its warnings on standard error."""
    from emgd.drivers.recordings.read import read_recording

    recording = read_recording(path, read_options, needs_labels=needs_labels)
    print_warnings(path, recording.warnings)
    return recording


def read_signals(
    paths: Iterable[Path], read_options: ReadOptions, *, needs_labels: bool = True
) -> list["LabelledSignal"]:
    """Read recordings for the models. Without ``needs_labels``, doubt about labels is no error."""
    from emgd.models.labelled import LabelledSignal

    return [
        LabelledSignal.of(read_file(path, read_options, needs_labels=needs_labels), str(path))
        for path in paths
    ]


def print_warnings(path: Path, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"emgd: warning: {path}: {warning}", file=sys.stderr)
