"""Keeps a growing EDF+ file whole on disk."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emgd.drivers.recordings.edf.layout import RECORD_COUNT_AT, Layout, field
from emgd.drivers.recordings.edf.scale import RangeTracker, Scale, Span
from emgd.drivers.recordings.exact_samples import exact_header, exact_path
from emgd.drivers.samples import Floats

_SYNC_INTERVAL_S = 1.0


class RecordStore:
    """Appends data records, and counts each in the header once it is written.

    Nothing is clipped: when values outgrow the scale, the file is replaced by a copy with a wider
    one. From the first value that no 16-bit scale holds exactly, all are also kept beside it.
    """

    def __init__(self, path: Path, layout: Layout, tracker: RangeTracker, filler: bytes) -> None:
        """``filler`` annotates a blank record that keeps the file valid until the first comes."""
        self.n_records = 0
        self._path, self._layout, self._tracker = path, layout, tracker
        self._n_channels = len(layout.channel_names)
        self._scale = Scale([Span("-32768", "32767")] * self._n_channels)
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
        os.close(self._file)
        if self._exact is not None:
            os.close(self._exact)
        if self.n_records == 0:
            self._path.unlink(missing_ok=True)
            if self._exact is not None:
                exact_path(self._path).unlink(missing_ok=True)

    def _pack(self, scale: Scale, values: Floats, annotations: bytes) -> bytes:
        return np.array((scale.encode(values).T, annotations), self._layout.record_type).tobytes()

    def _stored(self) -> Iterator[tuple[Floats, bytes]]:
        """The exact values and the annotations of each record so far."""
        layout = self._layout
        record_type, n_exact_bytes = (
            layout.record_type,
            8 * layout.record_samples * self._n_channels,
        )
        for index in range(self.n_records):
            data = os.pread(self._file, record_type.itemsize, layout.record_offset(index))
            counts, annotations = np.frombuffer(data, record_type)[0]
            if self._exact is None:
                yield self._scale.decode(counts.T), annotations
            else:
                data = os.pread(self._exact, n_exact_bytes, self._exact_offset(index))
                yield np.frombuffer(data, "<f8").reshape(-1, self._n_channels), annotations

    def _rescale(self, scale: Scale) -> None:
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
                draft.replace(self._path)
            os.close(self._file)
            self._file = copy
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
    file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        yield file
    except BaseException:
        os.close(file)
        path.unlink(missing_ok=True)
        raise


def _write(file: int, data: bytes, offset: int) -> None:
    while data:
        n_written = os.pwrite(file, data, offset)
        data, offset = data[n_written:], offset + n_written
