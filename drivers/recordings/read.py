"""Reads a recording, whatever its format."""

import os
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import filling, labels
from emgd.drivers.recordings.contents import (
    MAX_FILE_BYTES,
    Classes,
    Contents,
    LeftOut,
    NoRecordingError,
    Question,
)
from emgd.drivers.recordings.event_files import add_event_file
from emgd.drivers.recordings.folders import find_clip
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import (
    GAP_ANNOTATION,
    LOCK_ANNOTATIONS,
    OWN_PREFIX,
    Annotation,
    Recording,
)
from emgd.drivers.recordings.timing import Timing, find_timing
from emgd.drivers.text.decoding import reading

_SIGNATURES = {
    b"0       ": "edf.reader",
    b"\xffBIOSEMI": "edf.reader",
    b"XDF:": "xdf",
    b"RIFF": "wav",
    b"MATLAB 5": "matlab",
    b"MATLAB 7": "matlab",
}
_FOREIGN = {
    b"PK\3\4": "a zip file or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it with gunzip",
    b"\x89HDF": "an HDF5 file. Export it as EDF or text",
    b"version https://git-lfs": "only a pointer to a file. Fetch that with: git lfs pull",
}
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True, eq=False)
class Inspection:
    """The likeliest reading of a file, and what remains open."""

    path: Path
    recording: Recording
    """Where the rate is unknown, it is at 1 Hz, so that times count samples."""
    format: str
    rate_hz: float | None
    rate_origin: str
    n_stored: int
    """The samples in the file; the recording also has filler for those that are missing."""
    labels_origin: str
    label_names: tuple[str, ...]
    """As the file has them, those of rest and the software's remarks included."""
    left_out: tuple[LeftOut, ...]
    questions: tuple[Question, ...]
    is_rate_measured: bool
    """It follows from time stamps, and so differs a little from file to file."""
    is_clip: bool
    """All its rows have one label."""

    def doubts(self, needs_labels: bool) -> list[str]:
        return [one.text for one in self.questions if needs_labels or one.about == "signal"]


def read_recording(
    path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS, *, needs_labels: bool = True
) -> Recording:
    """Read a file, or raise ``DriverError`` with the options that settle what it cannot tell.

    Without ``needs_labels``, doubt about the labels alone is no error.
    """
    inspection = inspect_recording(path, options)
    if doubts := inspection.doubts(needs_labels):
        raise DriverError(f"{path}: " + ".\n  Also, ".join(doubts))
    return inspection.recording


def inspect_recording(
    path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS
) -> Inspection:
    """Read as much as a file tells."""
    path = Path(path)
    with reading(path, MAX_FILE_BYTES):
        try:
            # Damaged bytes may be any float at all; what is not finite is mended afterwards.
            with np.errstate(all="ignore"):
                return _inspect(path, _read_contents(path, options), options)
        except DriverError as error:
            raise type(error)(f"{path}: {error}") from error
        except MemoryError:
            raise DriverError(f"{path} does not fit in memory. Split the recording") from None


def _read_contents(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise NoRecordingError("the file is empty. Record or copy it again")
    if start.startswith(b"PK") and path.suffix.casefold() == ".emgd":
        raise DriverError("it is a model, not a recording. Name a recording here")
    for mark, what in _FOREIGN.items():
        if start.startswith(mark):
            raise DriverError(f"it is {what}")
    name = next(
        (name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "table.read"
    )
    if name == "edf.reader" and b"\n" in start[:88]:  # a table in columns of fixed width
        name = "table.read"
    if name == "table.read" and path.suffix.casefold() in (".edf", ".bdf", ".xdf", ".wav", ".mat"):
        raise DriverError(
            f"it does not begin as {path.suffix} files do, so it is damaged or of another kind. "
            "Copy or export it again; if it is text, name it .txt"
        )
    clip = find_clip(path, options)
    if clip and clip.repetition is not None and options.label_column is None:
        options = replace(options, label_column=NONE)  # LibEMG saves nothing but channels
    # Each reader is imported only when it is needed, so that commands start quickly.
    contents: Contents = import_module(f"emgd.drivers.recordings.{name}").read(path, options)
    if contents.samples.size == 0:
        raise DriverError("it ends before its first sample. Record or copy it again")
    if clip:
        contents.marks = [mark for mark in contents.marks if mark.name.startswith(OWN_PREFIX)]
        contents.questions = [one for one in contents.questions if one.about == "signal"]
        contents.classes = Classes(np.zeros(len(contents.samples)), clip.origin, (clip.label,))
    elif options.label_column is None:
        add_event_file(contents, path)
    return contents


def _inspect(path: Path, contents: Contents, options: ReadOptions) -> Inspection:
    n_stored = len(contents.samples)
    timing = find_timing(contents, options.rate_hz)
    if timing.rate_hz is None:
        question = Question("--rate", "it does not state its sampling rate. Pass --rate HZ")
        contents.questions.insert(0, question)
    rate_hz = timing.rate_hz or 1.0

    samples, is_filler = contents.samples, filling.hold_missing(contents.samples)
    if is_filler.all():
        raise DriverError("no row has a value for every channel. Choose others with --columns")
    if timing.places is not None:
        samples, is_filler = filling.spread(samples, is_filler, timing.places)
    runs = filling.long_runs(is_filler, timing.rate_hz)
    if n_filler := int(is_filler.sum()):
        n_in_gaps = sum(stop - first for first, stop in runs)
        if n_filler > n_in_gaps:
            contents.warnings.append(
                f"missing samples were bridged with the value before: {n_filler - n_in_gaps:,}"
            )
        if runs:
            contents.warnings.append(
                f"gaps in the signal: {len(runs):,}, of {n_in_gaps:,} samples in all, the first "
                f"after sample {runs[0][0]:,}. Nothing is learned or recognized in them"
            )

    marks = _on_grid(contents, timing, rate_hz)
    for name, onset_s, duration_s in marks:
        if name == GAP_ANNOTATION:
            first, stop = (round(time_s * rate_hz) for time_s in (onset_s, onset_s + duration_s))
            if stop >= 0 and first < len(samples):
                runs.append((max(first, 0), min(stop, len(samples))))
    if contents.classes is not None:
        marks += labels.class_marks(contents.classes, timing.places, rate_hz)
    gestures = labels.gesture_labels(marks, len(samples) / rate_hz, contents, options)
    gaps = [
        Annotation(GAP_ANNOTATION, a / rate_hz, (b - a) / rate_hz) for a, b in filling.joined(runs)
    ]
    recording = Recording(
        samples,
        rate_hz,
        gestures,
        tuple(gaps),
        contents.channel_names,
        contents.unit,
        tuple(contents.warnings),
        tuple(
            (at_s, LOCK_ANNOTATIONS[name]) for name, at_s, _ in marks if name in LOCK_ANNOTATIONS
        ),
    )
    return Inspection(
        path,
        recording,
        contents.format,
        timing.rate_hz,
        timing.rate_origin,
        n_stored,
        _labels_origin(contents),
        labels.distinct_names(marks),
        tuple(contents.left_out),
        tuple(contents.questions),
        timing.is_measured,
        labels.is_clip(contents),
    )


def _labels_origin(contents: Contents) -> str:
    if contents.classes is None:
        return contents.labels_origin
    origin = contents.classes.origin
    return f"the values of {origin}" if origin[0] in "'\"" else origin


def _on_grid(contents: Contents, timing: Timing, rate_hz: float) -> list[Annotation]:
    """The marks in seconds from the first sample, each still at the row that it marked."""
    marks = [mark for mark in contents.marks if abs(mark.onset_s) + mark.duration_s < 1e12]
    if timing.stamps_s is None or timing.places is None:
        scale = (contents.rate_hz or rate_hz) / rate_hz
        return [Annotation(name, at_s * scale, span_s * scale) for name, at_s, span_s in marks]
    spans_s = np.reshape(
        [(mark.onset_s, mark.onset_s + mark.duration_s) for mark in marks], (-1, 2)
    )
    outside_s = spans_s - spans_s.clip(timing.stamps_s[0], timing.stamps_s[-1])
    spans_s = np.interp(spans_s, timing.stamps_s, timing.places / rate_hz) + outside_s
    return [
        Annotation(mark.name, onset_s, end_s - onset_s)
        for mark, (onset_s, end_s) in zip(marks, spans_s.tolist(), strict=True)
    ]
