"""Walks an XDF file's chunks, so that pyxdf is given only what is whole and within the limits."""

import io
import math
from dataclasses import dataclass
from typing import BinaryIO
from xml.etree import ElementTree

from emgd.drivers.recordings.contents import check_size

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 2, 3, 4, 6
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_VALUE_BYTES["string"] = 2  # at least


@dataclass(eq=False)
class Stream:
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


def index_streams(file: BinaryIO) -> tuple[list[Stream], int]:
    """The streams, and how many of the file's bytes are whole chunks."""
    streams: dict[int, Stream] = {}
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


def _index_chunk(file: BinaryIO, end: int, streams: dict[int, Stream]) -> None:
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


def _read_stream(stream_id: int, document: bytes) -> Stream:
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
    return Stream(
        stream_id,
        info.findtext("name", "").strip(),
        info.findtext("type", "").strip(),
        value_format,
        rate_hz,
        [one.findtext("label") or f"channel {at}" for at, one in enumerate(described, 1)],
        [one.findtext("unit", "") for one in described],
    )
