"""XDF, as LabRecorder writes it. pyxdf reads the samples and aligns the streams' clocks.

The chunks are indexed first, so that pyxdf is given only what is whole and within the limits.
"""

import io
import logging
import math
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import pyxdf

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import (
    Contents,
    LeftOut,
    Question,
    append_rows,
    check_label_count,
    check_size,
    cut_short,
)
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.text.names import role_of

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 2, 3, 4, 6
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_VALUE_BYTES["string"] = 2  # at least


# What pyxdf would log is either found by the index, or of no use to a wearer.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


@dataclass(eq=False)
class _Stream:
    id: int
    name: str
    type: str
    value_format: str
    rate_hz: float
    """0 if irregular."""
    channel_names: list[str]
    units: list[str]
    n_samples: int = 0

    @property
    def is_markers(self) -> bool:
        is_typed = any(word in self.type.casefold() for word in ("marker", "event", "trigger"))
        return self.value_format == "string" or (is_typed and not self.rate_hz)


def _index_streams(file: BinaryIO) -> tuple[list[_Stream], int]:
    """The streams, and how many of the file's bytes are whole chunks."""
    streams: dict[int, _Stream] = {}
    n_bytes, n_intact = file.seek(0, io.SEEK_END), file.seek(len(b"XDF:"))
    try:
        while n_intact < n_bytes:
            end = _read_count(file) + file.tell()
            if not file.tell() + 2 <= end <= n_bytes:
                break
            _index_chunk(file, end, streams)
            n_intact = file.seek(end)
    except _DamagedError:
        pass
    return list(streams.values()), n_intact


class _DamagedError(Exception):
    pass


def _index_chunk(file: BinaryIO, end: int, streams: dict[int, _Stream]) -> None:
    tag = int.from_bytes(file.read(2), "little")
    if tag not in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
        return
    stream_id = int.from_bytes(file.read(4), "little")
    if file.tell() > end or (stream_id in streams) == (tag == _STREAM_HEADER):
        raise _DamagedError
    if tag == _STREAM_HEADER:
        streams[stream_id] = _read_stream(stream_id, file.read(end - file.tell()))
    elif tag == _CLOCK_OFFSET and end - file.tell() != 16:
        raise _DamagedError
    elif tag == _SAMPLES:
        stream, n_samples = streams[stream_id], _read_count(file)
        fewest = n_samples * (1 + len(stream.channel_names) * _VALUE_BYTES[stream.value_format])
        n_spare = end - file.tell() - fewest
        is_stamps = n_spare % 8 == 0 and n_spare <= 8 * n_samples
        if n_spare < 0 or not (is_stamps or stream.value_format == "string"):
            raise _DamagedError
        stream.n_samples += n_samples


def _read_count(file: BinaryIO) -> int:
    width = file.read(1)
    if width not in (b"\1", b"\4", b"\x08"):
        raise _DamagedError
    return int.from_bytes(file.read(width[0]), "little")


def _read_stream(stream_id: int, document: bytes) -> _Stream:
    try:
        info = ElementTree.fromstring(document.decode(errors="replace"))
        n_channels = int(info.findtext("channel_count", ""))
        rate_hz = float(info.findtext("nominal_srate", ""))
    except (ElementTree.ParseError, ValueError):
        raise _DamagedError from None
    value_format = info.findtext("channel_format", "")
    if n_channels < 1 or not 0 <= rate_hz < math.inf or value_format not in _VALUE_BYTES:
        raise _DamagedError
    if n_channels > 100_000:  # streams beside the signal may be video
        check_size(1, n_channels)
    described = info.findall("desc/channels/channel")[:n_channels]
    described += [ElementTree.Element("channel")] * (n_channels - len(described))
    return _Stream(
        stream_id,
        info.findtext("name", "").strip(),
        info.findtext("type", "").strip(),
        value_format,
        rate_hz,
        [one.findtext("label") or f"channel {at}" for at, one in enumerate(described, 1)],
        [one.findtext("unit", "") for one in described],
    )


class _Prefix(io.BufferedIOBase):
    """The intact part of a file, which pyxdf reads up to a chunk's boundary."""

    def __init__(self, file: BinaryIO, n_bytes: int) -> None:
        self._file, self._n_bytes = file, n_bytes
        self.read, self.seek, self.tell = file.read, file.seek, file.tell  # type: ignore[assignment, method-assign]

    def readinto(self, buffer: Any) -> int:
        # pyxdf takes each chunk's first byte this way, and stops when there is none.
        if len(buffer) == 1 and self._file.tell() >= self._n_bytes:
            return 0
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        streams, n_intact = _index_streams(file)
        signal, markers, questions = _choose_streams(streams, options)
        roles = [role_of(name) for name in signal.channel_names]
        chosen, left_out = columns.choose_channels(signal.channel_names, roles, options)
        check_size(signal.n_samples, len(chosen))
        check_label_count(sum(stream.n_samples for stream in markers))
        samples = np.empty((0, len(chosen)))

        def take(values: Any, stamps: Any, header: Any, stream_id: int) -> tuple[Any, Any, Any]:
            """Keep the samples here, since pyxdf would hold them twice more."""
            if stream_id != signal.id:
                return values, stamps, header
            append_rows(samples, values[:, chosen])
            return np.empty((len(values), 0)), stamps, header

        file.seek(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                loaded, _ = pyxdf.load_xdf(
                    _Prefix(file, n_intact),
                    [stream.id for stream in (signal, *markers)],
                    on_chunk=take,
                    dejitter_timestamps=False,
                )
            by_id = {stream["info"]["stream_id"]: stream for stream in loaded}
            marks = [mark for stream in markers for mark in _marks(by_id[stream.id])]
            stamps_s = by_id[signal.id]["time_stamps"]
        except (
            ValueError,
            LookupError,
            TypeError,
            SyntaxError,
            ArithmeticError,
            struct.error,
        ) as error:
            raise DriverError(f"it is damaged ({error}). Copy it again") from error

    left_out += [
        LeftOut(stream.name, "labels" if stream in markers else "another stream")
        for stream in streams
        if stream is not signal
    ]
    is_cut = n_intact < path.stat().st_size or len(samples) < signal.n_samples
    return Contents(
        "XDF",
        samples,
        tuple(signal.channel_names[at] for at in chosen),
        columns.shared_unit([signal.units[at] for at in chosen]),
        signal.rate_hz or None,
        f"the stream {signal.name!r}",
        stamps_s,
        marks=marks,
        labels_origin=", ".join(f"the stream {stream.name!r}" for stream in markers),
        left_out=left_out,
        warnings=[cut_short(len(samples))] if is_cut else [],
        questions=questions,
    )


def _marks(loaded: dict[str, Any]) -> list[Annotation]:
    names = [row[0] if isinstance(row[0], str) else f"{row[0]:g}" for row in loaded["time_series"]]
    stamps_s = loaded["time_stamps"].tolist()
    return [Annotation(name, at_s, 0.0) for name, at_s in zip(names, stamps_s, strict=True)]


def _choose_streams(
    streams: list[_Stream], options: ReadOptions
) -> tuple[_Stream, list[_Stream], list[Question]]:
    names = [stream.name for stream in streams]
    given = [streams[columns.find_column(word, names, "--xdf-streams")] for word in options.streams]
    filled = [stream for stream in streams if stream.n_samples]
    signals = [one for one in given if not one.is_markers]
    if not signals:
        signals = [one for one in filled if not one.is_markers and one.type.casefold() != "control"]
        for fits in (
            "emg",
            "eeg",
        ):  # amplifiers made for EEG give that type to whatever they record
            fitting = [one for one in signals if fits in f"{one.type} {one.name}".casefold()]
            signals = [one for one in fitting if one.type.casefold() == fits] or fitting or signals
            if fitting:
                break
    if not signals:
        raise DriverError("no stream in it holds samples of a signal. Record it again with the EMG")
    markers = [one for one in dict.fromkeys(given) if one.is_markers]
    questions = []
    if len(signals) > 1:
        questions.append(Question("--xdf-streams", _which("signal", signals, streams)))
    if not markers and options.label_column != NONE:
        markers = [one for one in filled if one.is_markers]
        # The daemon's events are its own guesses, so cues from elsewhere come first.
        markers = [one for one in markers if not one.name.endswith("-events")] or markers
        if len(markers) > 1:
            questions.append(
                Question("--xdf-streams", _which("labels", markers, streams), "labels")
            )
            markers = markers[:1]
    return signals[0], markers, questions


def _which(what: str, candidates: list[_Stream], streams: list[_Stream]) -> str:
    choices = ", ".join(f"{streams.index(one) + 1} ({one.name!r})" for one in candidates[:12])
    return f"any of the streams {choices} may hold the {what}. Name one with --xdf-streams"
