"""Reads recordings for a command or a calibration, and prints what was wrong with them."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from emgd.drivers.recordings.options import ReadOptions

if TYPE_CHECKING:
    from emgd.drivers.recordings.recording import Recording
    from emgd.models.labelled import LabelledSignal


def read_file(path: Path, read_options: ReadOptions, *, needs_labels: bool = True) -> "Recording":
    """Read one recording, or those of a folder end to end. Warnings go to standard error."""
    from emgd.drivers.recordings.collection import end_to_end, read_collection

    recordings, warnings = read_collection([path], read_options, needs_labels, True)
    print_all_warnings(warnings)
    return end_to_end(recordings)


def read_signals(
    paths: Iterable[Path],
    read_options: ReadOptions,
    *,
    needs_labels: bool = True,
    allow_unlabelled: bool = False,
) -> list["LabelledSignal"]:
    """Read recordings for the models: one signal a file, and a folder stands for its files.

    Without ``needs_labels``, doubt about labels is no error. Files that have no label at all, but
    names that look like labels, are refused with that advice, unless ``allow_unlabelled``.
    """
    from emgd.drivers.recordings.collection import read_collection
    from emgd.models.labelled import LabelledSignal

    recordings, warnings = read_collection(paths, read_options, needs_labels, allow_unlabelled)
    print_all_warnings(warnings)
    return [LabelledSignal.of(recording, str(path)) for path, recording in recordings]


def print_warnings(path: Path, warnings: Iterable[str]) -> None:
    print_all_warnings({path: warnings})


def print_all_warnings(warnings: Mapping[Path, Iterable[str]]) -> None:
    for line in merge_warnings(warnings):
        print(f"emgd: warning: {line}", file=sys.stderr)


def merge_warnings(warnings: Mapping[Path, Iterable[str]]) -> list[str]:
    """One line for each kind of warning, however many files have it."""
    by_kind = defaultdict(list)
    for path, texts in warnings.items():
        for text in texts:
            kind = re.sub(r"'.*'|[-+]?[\d.,]+", "", text.replace(path.name, ""))
            by_kind[kind].append((path, text))
    lines = []
    for alike in by_kind.values():
        if (n_files := len({path for path, _ in alike})) > 3:
            lines.append(f"{alike[0][0]} (and {n_files - 1:,} more files): {alike[0][1]}")
        else:
            lines += [f"{path}: {text}" for path, text in alike]
    return lines
