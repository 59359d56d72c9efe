"""Reads a recording, whatever its format."""

import glob
import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import labels
from emgd.drivers.recordings.contents import (
    MAX_FILE_BYTES,
    Classes,
    Contents,
    LeftOut,
    NoRecordingError,
    Question,
)
from emgd.drivers.recordings.edf.reader import EdfFile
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
from emgd.drivers.recordings.sandbox import Sandbox, read_here
from emgd.drivers.recordings.timing import (
    LARGEST_VALUE,
    Timing,
    find_timing,
    hold_missing,
    is_even_between,
    joined,
    long_runs,
    spread,
)
from emgd.drivers.samples import Floats
from emgd.drivers.text.decoding import reading

_SIGNATURES = {
    b"0       ": "edf.reader",
    b"\xffBIOSEMI": "edf.reader",
    b"XDF:": "xdf",
    b"RIFF": "wav",
    b"MATLAB 5": "matlab",
    b"MATLAB 7": "matlab",
    b"\x93NUMPY": "npy",
    b"\x89HDF": "hdf5",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_ZIP_MEMBERS = {
    rb"xl/|\[Content_Types\]|_rels/|docProps/|mimetype": "workbook",
    rb"[^\0]{1,200}?\.npy": "npy",
}
"""The readers of zip files, by the name of the first member."""
_SANDBOXED = ("matlab", "npy", "hdf5", "workbook", "physionet")
_BINARY_SUFFIXES = (".edf", ".bdf", ".xdf", ".wav", ".mat", ".npy", ".npz", ".xlsx", ".h5")
_FOREIGN = {
    b"PK\3\4": "a zip file. Unpack it, and name the folder",
    b"\x1f\x8b": "compressed. Unpack it with gunzip",
    b"\x80\4\x95": "a pickle, and loading one could run code. Save plain arrays with numpy.savez",
    b"\x80\5\x95": "a pickle, and loading one could run code. Save plain arrays with numpy.savez",
    b"version https://git-lfs": "only a pointer to a file. Fetch that with: git lfs pull",
}
_NO_OPTIONS = ReadOptions()

Chunk = tuple[int, Floats]
"""The number of its first sample, and (n_samples, n_channels)."""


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
    path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS, sandbox: Sandbox | None = None
) -> Inspection:
    """Read as much as a file tells. Files that share a ``sandbox`` share its process."""
    path = Path(path)
    with _explained(path), Sandbox() as own:
        return _inspect(path, _read_contents(path, options, sandbox or own), options)


def stream_recording(path: Path, options: ReadOptions) -> tuple[Recording, Iterator[Chunk]] | None:
    """A recording without samples or labels, and its samples outside the gaps, a block at a time.

    Only EDF on an even grid is read so. None for any other file, which must be read whole.
    """
    with _explained(path):
        if _find_reader(path) != "edf.reader":
            return None
        edf = EdfFile(path, options)
        contents, pauses_s = edf.contents, edf.pauses_s
        if not edf.n_samples or edf.largest_value >= LARGEST_VALUE:
            return None
        rate_hz = find_timing(contents, options.rate_hz).rate_hz or 1.0
        own_hz = contents.rate_hz or rate_hz
        if not is_even_between(pauses_s, own_hz):
            return None
    n_each, scale = edf.n_samples // (len(pauses_s) + 1), own_hz / rate_hz
    n_missing = np.concatenate([[0], np.cumsum(np.rint(pauses_s * own_hz))]).astype(np.int64)
    n_samples = edf.n_samples + int(n_missing[-1])
    marks = [
        Annotation(name, (at_s - edf.start_s) * scale, span_s * scale)
        for name, at_s, span_s in contents.marks
    ]
    gaps = joined(_marked_gaps(marks, rate_hz, n_samples))
    if n_missing[-1]:
        n_pauses = np.count_nonzero(np.diff(n_missing))
        contents.warnings.append(f"gaps in the signal: {n_pauses:,}. Nothing is recognized in them")

    def chunks() -> Iterator[Chunk]:
        ahead = deque(gaps)
        with _explained(path):
            records = (
                one for block in edf.blocks() for one in block.reshape(-1, n_each, block.shape[1])
            )
            for number, record in enumerate(records):
                first = at = number * n_each + int(n_missing[number])
                while ahead and ahead[0][0] < first + n_each:
                    if at < ahead[0][0]:
                        yield at, record[at - first : ahead[0][0] - first]
                    at = max(at, ahead[0][1])
                    if ahead[0][0] == ahead[0][1]:
                        yield at, record[:0]
                    if at >= first + n_each:
                        break
                    ahead.popleft()
                if at < first + n_each:
                    yield at, record[at - first :]

    about = Recording(
        contents.samples,
        rate_hz,
        (),
        (),
        contents.channel_names,
        contents.unit,
        tuple(contents.warnings),
        _locks(marks),
    )
    return about, chunks()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Any refusal in the block names the file."""
    # Damaged bytes may be any float at all; what is not finite is mended afterwards.
    with reading(path, MAX_FILE_BYTES), np.errstate(all="ignore"):
        try:
            yield
        except DriverError as error:
            raise type(error)(f"{path}: {error}") from error
        except MemoryError:
            raise DriverError(f"{path} does not fit in memory. Split the recording") from None


def _find_reader(path: Path) -> str:
    """The module that reads the file's format."""
    with path.open("rb") as file:
        start, suffix = file.read(256), path.suffix.casefold()
    if not start:
        raise NoRecordingError("the file is empty. Record or copy it again")
    if start.startswith(b"PK\3\4"):
        if suffix == ".emgd" or start[30:].startswith(b"model.json"):
            raise DriverError("it is a model, not a recording. Name a recording here")
        for member, reader in _ZIP_MEMBERS.items():
            if re.match(member, start[30:]):
                return reader
        if suffix in (".xlsx", ".xlsm"):
            return "workbook"
    for mark, what in _FOREIGN.items():
        if start.startswith(mark):
            raise DriverError(f"it is {what}")
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        return "physionet"
    for mark, reader in _SIGNATURES.items():
        # A table in columns of fixed width may begin as EDF does.
        if start.startswith(mark) and not (reader == "edf.reader" and b"\n" in start[:88]):
            return reader
    if suffix in _BINARY_SUFFIXES:
        raise DriverError(
            f"it does not begin as {path.suffix} files do, so it is damaged or of another kind. "
            "Copy or export it again; if it is text, name it .txt"
        )
    return "table.read"


def _read_contents(path: Path, options: ReadOptions, sandbox: Sandbox) -> Contents:
    reader = _find_reader(path)
    clip = find_clip(path, options)
    if clip and clip.repetition is not None and options.label_column is None:
        options = replace(options, label_column=NONE)  # LibEMG saves nothing but channels
    if reader in _SANDBOXED:
        parts = path.parent.glob(f"{glob.escape(path.stem)}*") if reader == "physionet" else [path]
        n_bytes = sum(part.stat().st_size for part in parts if part.is_file())
        contents = sandbox.read(reader, path, options, n_bytes)
    else:
        contents = read_here(reader, path, options)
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

    samples, is_filler = contents.samples, hold_missing(contents.samples)
    if is_filler.all():
        raise DriverError("no row has a value for every channel. Choose others with --columns")
    if timing.places is not None:
        samples, is_filler = spread(samples, is_filler, timing.places)
    runs = long_runs(is_filler, timing.rate_hz)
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
    runs += _marked_gaps(marks, rate_hz, len(samples))
    if contents.classes is not None:
        marks += labels.class_marks(contents.classes, timing.places, rate_hz)
    gestures = labels.gesture_labels(marks, len(samples) / rate_hz, contents, options)
    gaps = [Annotation(GAP_ANNOTATION, a / rate_hz, (b - a) / rate_hz) for a, b in joined(runs)]
    recording = Recording(
        samples,
        rate_hz,
        gestures,
        tuple(gaps),
        contents.channel_names,
        contents.unit,
        tuple(contents.warnings),
        _locks(marks),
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


def _marked_gaps(marks: list[Annotation], rate_hz: float, n_samples: int) -> list[tuple[int, int]]:
    """The (first, stop) of each gap that the recorder noted."""
    spans = [
        (round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz))
        for name, onset_s, duration_s in marks
        if name == GAP_ANNOTATION
    ]
    return [(max(a, 0), min(b, n_samples)) for a, b in spans if b >= 0 and a < n_samples]


def _locks(marks: list[Annotation]) -> tuple[tuple[float, bool], ...]:
    return tuple(
        (at_s, LOCK_ANNOTATIONS[name]) for name, at_s, _ in marks if name in LOCK_ANNOTATIONS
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
