"""MATLAB files: plain matrices, structs, BioPatRec's sessions and those of the transient study."""

import io
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.arrays import MAX_VARIABLES, Variable, read_variables, scalar
from emgd.drivers.recordings.contents import Contents, check_label_count, check_size
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation

_HEADER_BYTES = 128
_LISTING_BYTES = 1 << 18
"""A variable's name and shape lie within so many of its first bytes."""

_STUDY_RATE_HZ, _STUDY_CHANNELS = 1000.0, 16
_STUDY_REST_S, _STUDY_HOLD_S, _STUDY_GROUP_SIZE = 10.0, 12.0, 5
_STUDY_PARTS = {1: (10_000, 0.0), 2: (4000, 2.0), 3: (6000, 0.0)}
"""For each value of ``shape``: the number of samples, and the gesture's onset in seconds."""


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        from emgd.drivers.recordings.hdf5 import opened

        with opened(path) as variables:
            return _read(variables, options)
    variables, is_whole = _list_version_5(path)
    try:
        contents = _read(variables, options)
    except (DriverError, OSError):
        if is_whole:
            raise
        raise DriverError(
            "it is damaged or cut short before the end of its signal. MATLAB stores one channel "
            "after another, so no part of it is whole. Copy the file again"
        ) from None
    if not is_whole:
        contents.warnings.append(
            "the file is cut short; the signal is whole, but labels may be lost"
        )
    return contents


def _read(variables: Sequence[Variable], options: ReadOptions) -> Contents:
    by_key = {one.key: one for one in variables}
    if {"tdata", "sf", "ct", "rt", "nr", "mov"} <= by_key.keys() and not options.variable:
        return _read_biopatrec(by_key, options)
    contents = read_variables("MATLAB", variables, options)
    if "data" in by_key and scalar(variables, "subject") is not None and not contents.classes:
        _label_study(contents, by_key["data"].shape, variables, options)
    return contents


def _list_version_5(path: Path) -> tuple[list[Variable], bool]:
    """The variables, and whether the file is whole. Each goes to SciPy as a file of its own, so
    that damage to one costs no other."""
    from scipy.io import loadmat, whosmat

    def alone(offset: int, n_bytes: int) -> io.BytesIO:
        with path.open("rb") as file:
            file.seek(offset)
            return io.BytesIO(header + file.read(n_bytes))

    def load(name: str, offset: int, n_bytes: int) -> Any:
        return loadmat(alone(offset, n_bytes), simplify_cells=True)[name]

    variables: list[Variable] = []
    offset, size = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        tag = struct.Struct(">II" if header.endswith(b"MI") else "<II")
        while offset + tag.size <= size and len(variables) < MAX_VARIABLES:
            file.seek(offset)
            n_bytes = tag.size + tag.unpack(file.read(tag.size))[1]
            try:
                ((name, shape, kind),) = whosmat(alone(offset, min(n_bytes, _LISTING_BYTES)))
                loader = partial(load, name, offset, n_bytes)
                if kind in ("struct", "cell", "char"):
                    variables += islice(_flattened(name, loader()), MAX_VARIABLES)
                elif name[:2] != "__" and kind not in ("object", "function", "opaque", "sparse"):
                    variables.append(Variable(name, shape, partial(_as_array, loader)))
            except MemoryError:
                raise
            except Exception:  # SciPy raises any kind at damage, and at MATLAB's own classes
                if n_bytes <= tag.size:
                    break
            offset += n_bytes
    return variables, offset >= size and offset - size < 8


def _as_array(load: Any) -> NDArray[Any]:
    return np.asarray(load())


def _flattened(name: str, value: Any) -> Iterator[Variable]:
    """The arrays within structs and cells."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = list(value.ravel() if isinstance(value, np.ndarray) else value)
        if cells and all(isinstance(cell, str) for cell in cells):
            yield Variable.of(name, np.array(cells))
        else:
            for number, cell in enumerate(cells, 1):
                yield from _flattened(f"{name}{number}", cell)
    elif (array := np.asarray(value)).dtype.kind in "biufU":
        yield Variable.of(name, array)


def _read_biopatrec(fields: dict[str, Variable], options: ReadOptions) -> Contents:
    """``tdata`` is (n_samples, n_channels, n_movements). A movement is repeated ``nR`` times: held
    for ``cT`` seconds, and then relaxed for ``rT``."""
    variables, names = list(fields.values()), fields["mov"].texts()
    rate_hz, hold_s, rest_s, n_repetitions = (
        scalar(variables, key) for key in ("sf", "ct", "rt", "nr")
    )
    n_movements = int(scalar(variables, "nm") or len(names))
    shape = fields["tdata"].axes
    if len(shape) == 3:
        n_movements = shape[2]
    is_fitting = (
        shape and 0 < n_movements <= len(names) and (n_movements == 1 or shape[-1] == n_movements)
    )
    if not (is_fitting and rate_hz and hold_s and rest_s is not None and n_repetitions):
        raise DriverError("its recSession does not describe its tdata. Save it again in BioPatRec")
    check_size(shape[0] * n_movements, int(np.prod(shape[1:])) // n_movements)
    check_label_count(int(n_repetitions) * n_movements)
    by_movement = fields["tdata"].load().reshape(shape[0], -1, n_movements).transpose(2, 0, 1)
    emg = Variable.of("emg", by_movement.reshape(shape[0] * n_movements, -1))
    contents = read_variables("BioPatRec", [emg, fields["sf"]], options)
    length_s = shape[0] / rate_hz
    onsets_s = [at * (hold_s + rest_s) for at in range(int(n_repetitions))]
    if options.label_column != NONE:
        contents.labels_origin = "the session's protocol"
        contents.marks = [
            Annotation(name, at * length_s + onset_s, min(hold_s, length_s - onset_s))
            for at, name in enumerate(names[:n_movements])
            for onset_s in onsets_s
            if onset_s < length_s and hold_s > 0
        ]
    return contents


def _label_study(
    contents: Contents, shape: tuple[int, ...], variables: Sequence[Variable], options: ReadOptions
) -> None:
    """A session of five cycles of rest and hold, or one part of one gesture.

    Other files have variables of these names too, so the shape must be the study's exactly.
    """
    group, gesture, part = (scalar(variables, key) for key in ("group", "gesture", "shape"))
    cycle_s = _STUDY_REST_S + _STUDY_HOLD_S
    if gesture is not None and part in _STUDY_PARTS:
        n_samples, onset_s = _STUDY_PARTS[int(part)]
        marks = [Annotation(f"{gesture:g}", onset_s, n_samples / _STUDY_RATE_HZ - onset_s)]
    elif group in (1, 2):
        n_samples = round(_STUDY_GROUP_SIZE * cycle_s * _STUDY_RATE_HZ)
        first = (int(group) - 1) * _STUDY_GROUP_SIZE + 1
        marks = [
            Annotation(str(first + cycle), cycle * cycle_s + _STUDY_REST_S, _STUDY_HOLD_S)
            for cycle in range(_STUDY_GROUP_SIZE)
        ]
    else:
        return
    if shape == (n_samples, _STUDY_CHANNELS) and contents.rate_hz in (None, _STUDY_RATE_HZ):
        origin = "the layout of the transient study"
        contents.rate_hz, contents.rate_origin = _STUDY_RATE_HZ, origin
        if options.label_column != NONE:
            contents.marks, contents.labels_origin = marks, origin
