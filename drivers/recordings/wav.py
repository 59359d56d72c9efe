"""WAV, as Backyard Brains' recorder and sound cards write it.

The standard library reads no floats, and SciPy nothing that a killed recorder left unfinished.
"""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import (
    BLOCK_VALUES,
    Contents,
    check_size,
    cut_short,
    decode_pcm,
)
from emgd.drivers.recordings.options import ReadOptions

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPES = {
    (_INTEGERS, 1): "u1",
    (_INTEGERS, 2): "i2",
    (_INTEGERS, 3): "i3",
    (_INTEGERS, 4): "i4",
    (_FLOATS, 4): "f4",
    (_FLOATS, 8): "f8",
}
_MOST_CHUNKS = 1000


class _Format(NamedTuple):
    n_channels: int
    rate_hz: float
    frame_bytes: int
    sample_type: str


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        form, n_stated = _find_samples(file)
        n_left = path.stat().st_size - file.tell()
        n_bytes = n_stated if 0 < n_stated <= n_left else n_left
        n_samples = n_bytes // form.frame_bytes
        check_size(n_samples, form.n_channels)
        names = columns.numbered(form.n_channels)
        chosen, left_out = columns.choose_channels(names, ["emg"] * len(names), options)
        samples, n_block = np.empty((n_samples, len(chosen))), BLOCK_VALUES // form.n_channels
        for first in range(0, n_samples, n_block):
            raw = file.read(min(n_block, n_samples - first) * form.frame_bytes)
            frames = decode_pcm(raw, form.sample_type).reshape(-1, form.n_channels)
            samples[first : first + n_block] = frames[:, chosen]
    return Contents(
        "WAV",
        samples,
        tuple(names[at] for at in chosen),
        "" if form.sample_type.startswith("f") else "counts",
        form.rate_hz,
        left_out=left_out,
        warnings=[cut_short(n_samples)] if n_bytes != n_stated else [],
    )


def _find_samples(file: BinaryIO) -> tuple[_Format, int]:
    """Move to the first sample. Returns their format, and how many bytes they are said to take."""
    if file.read(12)[8:] != b"WAVE":
        raise DriverError("it is a media file, but no WAV. Export it as WAV")
    form = None
    for _ in range(_MOST_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, n_bytes = struct.unpack("<4sI", head)
        if name == b"data" and form is not None:
            return form, n_bytes
        after = file.tell() + n_bytes + n_bytes % 2
        if name == b"fmt " and len(body := file.read(min(n_bytes, 40))) >= 16:
            form = _read_format(body)
        file.seek(after)
    raise DriverError("its header is damaged or cut short, before any sample. Copy it again")


def _read_format(body: bytes) -> _Format:
    coding, n_channels, rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", body)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(body[24:26], "little")
    value_bytes, n_spare = divmod(frame_bytes, n_channels) if n_channels else (0, 0)
    if n_spare or (coding, value_bytes) not in _SAMPLE_TYPES:
        raise DriverError("it is compressed, or its header is damaged. Export it as PCM WAV")
    return _Format(n_channels, float(rate_hz), frame_bytes, _SAMPLE_TYPES[coding, value_bytes])
