"""Writes EDF+ while the signal is still coming, and keeps the growing file whole on disk."""

import contextlib
import errno
import math
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.edf.layout import (
    ANNOTATION_BYTES,
    RECORD_COUNT_AT,
    DigitalScale,
    EdfLayout,
    RangeTracker,
    SignalRange,
    annotation_bytes,
    choose_record,
    exact_header,
    exact_path,
    field,
)
from emgd.drivers.recordings.recording import GAP_ANNOTATION, Recording
from emgd.drivers.samples import MAX_RATE_HZ, MIN_RATE_HZ, Floats

_LARGEST_VALUE = 1e29
LONGEST_TEXT_BYTES = 512
"""Of an annotation. EDFlib, which many viewers use, cuts a longer text short."""
_CURES = {
    errno.EEXIST: "Choose another name",
    errno.ENOENT: "Create its folder first",
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
}
_SYNC_INTERVAL_S = 1.0
_READ_WRITE = os.O_RDWR | getattr(os, "O_BINARY", 0)  # or Windows would rewrite line ends


class EdfWriter:
    """A new EDF+ file, for its owner alone, that is valid at every moment.

    All but the last second is on disk. Samples are never clipped, and read back unchanged; see
    ``exact_path`` for those that need more than 16 bits. ``limits`` and ``resolution`` describe
    the converter, where known. A failure to write closes the file and raises DriverError.
    """

    def __init__(
        self,
        path: Path | str,
        n_channels: int,
        rate_hz: float,
        *,
        unit: str = "",
        limits: tuple[float, float] | None = None,
        resolution: float | None = None,
        channel_names: Sequence[str] = (),
        started: datetime | None = None,
    ) -> None:
        self.path = Path(path)
        if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and 1 <= n_channels < 9999):
            raise DriverError(
                f"{path}: cannot record {n_channels} channels at {rate_hz:g} Hz. Check the rate"
            )
        names = channel_names or [f"EMG {number}" for number in range(1, n_channels + 1)]
        layout = EdfLayout(names, unit, started or datetime.now(), *choose_record(rate_hz))
        self.rate_hz = layout.record_samples / float(layout.record_s)
        """As the file gives it: the nearest that its header can express."""
        self.n_samples = 0
        self._layout = layout
        self._record = np.zeros((layout.record_samples, n_channels))
        self._annotations: deque[bytes] = deque()
        self._gaps: deque[tuple[int, int]] = deque()
        self._n_leading = 0
        self._store: _RecordStore | None = None
        filler = layout.time_stamp(0) + self._gap_bytes(0, layout.record_samples)
        with self._explained():
            tracker = RangeTracker(n_channels, limits, resolution)
            self._store = _RecordStore(self.path, layout, tracker, filler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, samples: ArrayLike, *, is_gap: bool = False) -> None:
        """Add finite (n_samples, n_channels). Replay and training pass over an ``is_gap``."""
        frames, n_channels = np.asarray(samples, dtype=np.float64), self._record.shape[1]
        if frames.shape[1:] != (n_channels,) or not (np.abs(frames) < _LARGEST_VALUE).all():
            raise DriverError(
                f"{self.path}: give finite samples of shape (n, {n_channels}), below 1e29"
            )
        if self._n_leading and len(frames):
            n_leading, self._n_leading, self.n_samples = self._n_leading, 0, 0
            self._fill(frames[0], n_leading)
        if is_gap and len(frames):
            self._mark_gap(len(frames))
        self._add(frames)

    def skip(self, n_samples: int) -> None:
        """Leave a gap for lost samples. With 0, mark that what follows does not join up."""
        if self.n_samples == self._n_leading:
            # Filler repeats a real sample, so that it cannot widen the scale: wait for the first.
            self.n_samples = self._n_leading = self._n_leading + n_samples
        else:
            self._fill(self._record[(self.n_samples - 1) % len(self._record)].copy(), n_samples)

    def annotate(self, text: str, onset_s: float, duration_s: float = 0.0) -> None:
        """Name a stretch, in seconds from the file's first sample. It may lie in the past."""
        if not text.strip() or len(text.encode(errors="replace")) > LONGEST_TEXT_BYTES:
            raise DriverError(
                f"{self.path}: cannot store the annotation {text[:40]!r}. "
                f"Give a name of 1 to {LONGEST_TEXT_BYTES} bytes"
            )
        if not (0 <= onset_s < math.inf and 0 <= duration_s < math.inf):
            raise DriverError(f"{self.path}: give {text!r} an onset and a duration of 0 s or more")
        self._annotations.append(annotation_bytes(text, onset_s, duration_s))

    def flush(self) -> None:
        """Put everything on disk now, by filling the last record with a gap."""
        n_record = len(self._record)
        if self.n_samples > self._n_leading:
            if self.n_samples % n_record:
                self.skip(-self.n_samples % n_record)
            while self._annotations or self._gaps:
                self.skip(n_record)

    def close(self) -> None:
        """Flush and close. A file that got no sample is removed."""
        if self._store is not None:
            self.flush()
            self._release()

    def _fill(self, frame: Floats, n_samples: int) -> None:
        self._mark_gap(n_samples)
        self._add(np.broadcast_to(frame, (n_samples, len(frame))))

    def _mark_gap(self, n_samples: int) -> None:
        joins_last = self._gaps and self._gaps[-1][1] == self.n_samples
        first = self._gaps.pop()[0] if joins_last else self.n_samples
        self._gaps.append((first, self.n_samples + n_samples))

    def _add(self, frames: Floats) -> None:
        if self._store is None:
            raise DriverError(f"{self.path} is closed. Start a new recording")
        n_record = len(self._record)
        while len(frames):
            at = self.n_samples % n_record
            part, frames = frames[: n_record - at], frames[n_record - at :]
            self._record[at : at + len(part)] = part
            self.n_samples += len(part)
            if self.n_samples % n_record == 0:
                with self._explained():
                    self._store.append(self._record, self._take_annotations(self._store.n_records))

    def _take_annotations(self, index: int) -> bytes:
        """What fits in one record. Gaps go first, and reach no further than the record does."""
        taken = self._layout.time_stamp(index)
        while self._gaps and self._gaps[0][0] < self.n_samples:
            first, stop = self._gaps[0]
            gap = self._gap_bytes(first, min(stop, self.n_samples))
            if len(taken) + len(gap) >= ANNOTATION_BYTES:
                break
            taken += gap
            self._gaps.popleft()
            if stop > self.n_samples:
                self._gaps.appendleft((self.n_samples, stop))
        while self._annotations and len(taken) + len(self._annotations[0]) < ANNOTATION_BYTES:
            taken += self._annotations.popleft()
        return taken

    def _gap_bytes(self, first: int, stop: int) -> bytes:
        return annotation_bytes(GAP_ANNOTATION, first / self.rate_hz, (stop - first) / self.rate_hz)

    def _release(self) -> None:
        store, self._store = self._store, None
        if store is not None:
            store.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._release()
            cure = _CURES.get(error.errno or 0, "Choose a place that you can write to")
            raise DriverError(f"cannot write {self.path}: {error.strerror}. {cure}") from error


def write_recording(path: Path | str, recording: Recording) -> None:
    """Save a whole recording, with its labels and gaps, as a new EDF+ file."""
    samples, rate_hz = recording.samples, recording.rate_hz
    with EdfWriter(
        path, samples.shape[1], rate_hz, unit=recording.unit, channel_names=recording.channel_names
    ) as writer:
        for label in recording.labels:
            writer.annotate(*label)
        for gap in recording.gaps:
            writer.write(samples[writer.n_samples : round(gap.onset_s * rate_hz)])
            writer.skip(0)
            stop = round((gap.onset_s + gap.duration_s) * rate_hz)
            writer.write(samples[writer.n_samples : stop], is_gap=True)
        writer.write(samples[writer.n_samples :])


class _RecordStore:
    """Appends data records, and counts each in the header once it is written.

    Nothing is clipped: when values outgrow the scale, the file is replaced by a copy with a wider
    one. From the first value that no 16-bit scale holds exactly, all are also kept beside it.
    """

    def __init__(self, path: Path, layout: EdfLayout, tracker: RangeTracker, filler: bytes) -> None:
        """``filler`` annotates a blank record that keeps the file valid until the first comes."""
        self.n_records = 0
        self._path, self._layout, self._tracker = path, layout, tracker
        self._n_channels = len(layout.channel_names)
        self._scale = DigitalScale([SignalRange("-32768", "32767")] * self._n_channels)
        self._exact: int | None = None
        self._synced_s = time.monotonic()
        blank = np.zeros((layout.record_samples, self._n_channels))
        with _new_file(path) as self._file:
            record = self._pack(self._scale, blank, filler)
            _write(self._file, layout.header(self._scale, 1) + record, 0)

    def append(self, values: Floats, annotations: bytes) -> None:
        """Add (record_samples, n_channels). After an OSError, ``close`` leaves a valid file."""
        is_finer = self._tracker.add(values)
        fits = self._scale.is_exact if self._exact is None else self._scale.covers
        if self.n_records == 0 or is_finer or not fits(values):
            scale = self._tracker.propose()
            if self._exact is None and not scale.is_exact(values):
                self._start_exact()
            self._rescale(scale)
        if self._exact is not None:
            self._write_exact(self._exact, self.n_records, values)
        record = self._pack(self._scale, values, annotations)
        _write(self._file, record, self._layout.record_offset(self.n_records))
        _write(self._file, field(self.n_records + 1, 8), RECORD_COUNT_AT)
        self.n_records += 1
        if time.monotonic() > self._synced_s + _SYNC_INTERVAL_S:
            os.fsync(self._file)
            self._synced_s = time.monotonic()

    def close(self) -> None:
        """Cut off a half-written record; remove a file that never got one."""
        with contextlib.suppress(OSError):
            os.ftruncate(self._file, self._layout.record_offset(self.n_records))
        if self._file >= 0:
            os.close(self._file)
        if self._exact is not None:
            os.close(self._exact)
        if self.n_records == 0:
            self._path.unlink(missing_ok=True)
            if self._exact is not None:
                exact_path(self._path).unlink(missing_ok=True)

    def _pack(self, scale: DigitalScale, values: Floats, annotations: bytes) -> bytes:
        return np.array((scale.encode(values).T, annotations), self._layout.record_type).tobytes()

    def _stored(self) -> Iterator[tuple[Floats, bytes]]:
        """The exact values and the annotations of each record so far."""
        layout = self._layout
        record_type, n_exact_bytes = (
            layout.record_type,
            8 * layout.record_samples * self._n_channels,
        )
        for index in range(self.n_records):
            data = _read(self._file, record_type.itemsize, layout.record_offset(index))
            counts, annotations = np.frombuffer(data, record_type)[0]
            if self._exact is None:
                yield self._scale.decode(counts.T), annotations
            else:
                data = _read(self._exact, n_exact_bytes, self._exact_offset(index))
                yield np.frombuffer(data, "<f8").reshape(-1, self._n_channels), annotations

    def _rescale(self, scale: DigitalScale) -> None:
        header = self._layout.header(scale, max(self.n_records, 1))
        if self.n_records == 0:
            _write(self._file, header, 0)
        else:
            draft = self._path.with_name(f".{self._path.name}.part")
            draft.unlink(missing_ok=True)
            with _new_file(draft) as copy:
                _write(copy, header, 0)
                for index, stored in enumerate(self._stored()):
                    _write(copy, self._pack(scale, *stored), self._layout.record_offset(index))
                os.fsync(copy)
            # Windows renames no file that is open.
            os.close(copy)
            os.close(self._file)
            self._file = -1
            try:
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)
                self._file = os.open(self._path, _READ_WRITE)
        self._scale = scale

    def _start_exact(self) -> None:
        path = exact_path(self._path)
        path.unlink(missing_ok=True)  # left by a recording of this name that is gone
        with _new_file(path) as exact:
            for index, (values, _) in enumerate(self._stored()):
                self._write_exact(exact, index, values)
        self._exact = exact

    def _write_exact(self, file: int, index: int, values: Floats) -> None:
        _write(file, values.astype("<f8").tobytes(), self._exact_offset(index))
        _write(file, exact_header((index + 1) * len(values), self._n_channels), 0)

    def _exact_offset(self, index: int) -> int:
        n_values = index * self._layout.record_samples * self._n_channels
        return len(exact_header(0, self._n_channels)) + 8 * n_values


@contextlib.contextmanager
def _new_file(path: Path) -> Iterator[int]:
    """Create a file for its owner alone. It stays open, unless the block fails: then it goes."""
    file = os.open(path, _READ_WRITE | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        yield file
    except BaseException:
        os.close(file)
        path.unlink(missing_ok=True)
        raise


def _read(file: int, n_bytes: int, offset: int) -> bytes:
    os.lseek(file, offset, os.SEEK_SET)  # Windows has no pread or pwrite
    return os.read(file, n_bytes)


def _write(file: int, data: bytes, offset: int) -> None:
    os.lseek(file, offset, os.SEEK_SET)
    while data:
        data = data[os.write(file, data) :]
