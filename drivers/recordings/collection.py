"""Reads several recordings, or folders of them, as belonging together."""

import os
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.columns import listed
from emgd.drivers.recordings.contents import MAX_VALUES, NoRecordingError
from emgd.drivers.recordings.folders import find_recordings, suggest_labels
from emgd.drivers.recordings.labels import unused_options
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.read import Inspection, inspect_recording
from emgd.drivers.recordings.recording import GAP_ANNOTATION, Annotation, Recording
from emgd.drivers.recordings.sandbox import Sandbox

Warnings = dict[Path, list[str]]

_RATE_TOLERANCE = 0.1
"""The share by which rates measured from one device's time stamps may differ between files."""


def inspect_collection(
    paths: Iterable[Path], options: ReadOptions, warnings: Warnings
) -> Iterator[Inspection]:
    """One for each file, in turn. Adds to ``warnings``, also of what a folder holds besides."""
    with Sandbox() as sandbox:
        yield from _inspect_each(list(paths), options, warnings, sandbox)


def _inspect_each(
    paths: list[Path], options: ReadOptions, warnings: Warnings, sandbox: Sandbox
) -> Iterator[Inspection]:
    label_names, are_clips = set[str](), False
    for path in paths:
        n_read, is_folder = 0, os.path.isdir(path)  # noqa: PTH112
        for file in find_recordings(path) if is_folder else [path]:
            try:
                inspection = inspect_recording(file, options, sandbox)
            except NoRecordingError as error:
                if not is_folder:
                    raise
                cause = str(error).removeprefix(f"{file}: ").partition(". ")[0]
                warnings[file] = [f"{cause}, so it was left out"]
                continue
            warnings[file] = list(inspection.recording.warnings)
            label_names.update(inspection.label_names)
            are_clips |= inspection.is_clip
            n_read += 1
            yield inspection
        if not n_read:
            raise DriverError(f"{path}: none of its files holds samples. Name another folder")
    if are_clips:  # one clip alone cannot tell that an option names no label
        warnings.setdefault(paths[0], []).extend(unused_options(label_names, options))


def read_collection(
    paths: Iterable[Path], options: ReadOptions, needs_labels: bool, allow_unlabelled: bool
) -> tuple[list[tuple[Path, Recording]], Warnings]:
    """Each file's recording. Raises ``DriverError`` with the options that settle any doubt."""
    paths, inspections, n_values = list(paths), [], 0
    warnings: Warnings = {}
    for inspection in inspect_collection(paths, options, warnings):
        inspections.append(inspection)
        if (n_values := n_values + inspection.recording.samples.size) > 2 * MAX_VALUES:
            raise DriverError(
                f"{inspection.path} takes the recordings past the limit of {2 * MAX_VALUES:,} "
                "values. Name fewer"
            )
    doubtful = next((one for one in inspections if one.doubts(needs_labels)), None)
    doubts = doubtful.doubts(needs_labels) if doubtful else []
    if needs_labels and not allow_unlabelled and (advice := label_advice(inspections)):
        doubts.append(advice)
    if doubts:
        where = doubtful.path if doubtful else _named(paths)
        raise DriverError(f"{where}: " + ".\n  Also, ".join(doubts))
    rates_hz = shared_rates_hz(inspections)
    return [
        (one.path, _at_rate(one.recording, rate_hz or 1.0))
        for one, rate_hz in zip(inspections, rates_hz, strict=True)
    ], warnings


def label_advice(inspections: Sequence[Inspection]) -> str:
    """Says how to take labels from the names, if that is where they seem to be."""
    if any(one.label_names for one in inspections):
        return ""
    advice = suggest_labels([one.path for one in inspections])
    return advice and f"no gesture is labelled, but {advice}"


def shared_rates_hz(inspections: Sequence[Inspection]) -> list[float | None]:
    """Each file's rate. Those that were measured, and nearly agree, become one."""
    measured = [one.recording.rate_hz for one in inspections if one.is_rate_measured]
    middle_hz = statistics.median(measured or [1.0])
    return [
        middle_hz
        if one.is_rate_measured and abs(one.recording.rate_hz / middle_hz - 1) < _RATE_TOLERANCE
        else one.rate_hz
        for one in inspections
    ]


def end_to_end(recordings: Sequence[tuple[Path, Recording]]) -> Recording:
    """One recording of several, with a gap of no length where two meet."""
    (first_path, first), *others = recordings
    if not others:
        return first
    labels, gaps, n_samples = list(first.labels), list(first.gaps), len(first.samples)
    for path, other in others:
        if (other.rate_hz, other.samples.shape[1]) != (first.rate_hz, first.samples.shape[1]):
            raise DriverError(
                f"{path} has {other.samples.shape[1]} channels at {other.rate_hz:g} Hz, but "
                f"{first_path} has {first.samples.shape[1]} at {first.rate_hz:g} Hz. Name one file"
            )
        start_s = n_samples / first.rate_hz
        gaps.append(Annotation(GAP_ANNOTATION, start_s, 0.0))
        gaps += [one._replace(onset_s=start_s + one.onset_s) for one in other.gaps]
        labels += [one._replace(onset_s=start_s + one.onset_s) for one in other.labels]
        n_samples += len(other.samples)
    samples = np.concatenate([recording.samples for _, recording in recordings])
    return replace(first, samples=samples, labels=tuple(labels), gaps=tuple(gaps))


def _at_rate(recording: Recording, rate_hz: float) -> Recording:
    """The same samples at another rate, with each label and gap still on its samples."""
    if rate_hz == recording.rate_hz:
        return recording
    scale = recording.rate_hz / rate_hz
    labels, gaps = (
        tuple(Annotation(name, at_s * scale, span_s * scale) for name, at_s, span_s in spans)
        for spans in (recording.labels, recording.gaps)
    )
    return replace(recording, rate_hz=rate_hz, labels=labels, gaps=gaps)


def _named(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else listed([path.name for path in paths], 3)
