"""The numeric matrices and texts of a MATLAB file of version 5 to 7.

SciPy's reader crashes the process on some damaged files, and unpacks without limit.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.contents import BLOCK_VALUES, check_size
from emgd.drivers.samples import Floats

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TEXT_CLASS, _NUMBER_CLASSES = 4, range(6, 16)
_VALUE_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_VALUE_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MOST_VARIABLES = 10_000

Read = Callable[[int], bytes]


class DamagedError(Exception):
    """A variable is cut short, or makes no sense."""


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    """Empty for a struct, a cell array and whatever else is no matrix."""
    is_text: bool
    offset: int


class MatFile:
    """Lists the variables at once, and reads only those that are asked for."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        header = file.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise DriverError("it is of version 7.3. Save it again with: save('name.mat', '-v7')")
        self._order = ">" if header.endswith(b"MI") else "<"
        self.variables: list[Variable] = []
        offset, n_bytes = _HEADER_BYTES, file.seek(0, io.SEEK_END)
        try:
            while offset < n_bytes and len(self.variables) < _MOST_VARIABLES:
                variable, _, offset = self._open(offset)
                self.variables.append(variable)
        except DamagedError:
            pass
        self.is_whole = offset == n_bytes

    def matrix(self, variable: Variable, transposed: bool = False) -> Floats:
        """The values of a variable with two axes; for a text, its character codes."""
        _, read, _ = self._open(variable.offset)
        kind, n_bytes, small = self._tag(read)
        if kind not in _VALUE_TYPES:
            raise DamagedError
        value_type = np.dtype(self._order + _VALUE_TYPES[kind])
        n_rows, n_columns = variable.shape
        if n_bytes != n_rows * n_columns * value_type.itemsize:
            raise DamagedError
        check_size(max(variable.shape), min(variable.shape))
        values = np.empty((n_columns, n_rows) if transposed else (n_rows, n_columns))
        in_file_order = (values if transposed else values.T).flat
        for first in range(0, values.size, BLOCK_VALUES):
            n_values = min(BLOCK_VALUES, values.size - first)
            raw = small or read(n_values * value_type.itemsize)
            in_file_order[first : first + n_values] = np.frombuffer(raw, value_type)
        return values

    def _open(self, offset: int) -> tuple[Variable, Read, int]:
        """The variable at ``offset``, a reader that stands at its values, and the next offset."""
        self._file.seek(offset)
        read = _exactly(self._file.read)
        kind, n_bytes, _ = self._tag(read)
        if kind == _COMPRESSED:
            read = _exactly(_Inflater(self._file).read)
            kind = self._tag(read)[0]
        if kind != _MATRIX:
            raise DamagedError
        flags, sizes, name = self._short_elements(read)
        if len(flags) < 4 or len(sizes) % 4:
            raise DamagedError
        array_class = struct.unpack_from(f"{self._order}I", flags)[0] & 0xFF
        shape = struct.unpack(f"{self._order}{len(sizes) // 4}I", sizes)
        is_matrix = array_class in (_TEXT_CLASS, *_NUMBER_CLASSES) and len(shape) == 2
        variable = Variable(
            name.decode("latin-1"),
            shape if is_matrix and math.prod(shape) else (),
            array_class == _TEXT_CLASS,
            offset,
        )
        return variable, read, offset + 8 + n_bytes

    def _tag(self, read: Read) -> tuple[int, int, bytes]:
        """An element's type and length, and its bytes if they fit in the tag."""
        tag = read(8)
        kind, n_bytes = struct.unpack(f"{self._order}II", tag)
        if n_small := kind >> 16:
            if n_small > 4:
                raise DamagedError
            return kind & 0xFFFF, n_small, tag[4 : 4 + n_small]
        return kind, n_bytes, b""

    def _short_elements(self, read: Read) -> Iterator[bytes]:
        for _ in range(3):
            _, n_bytes, small = self._tag(read)
            if n_bytes > 4096:
                raise DamagedError
            yield small or read(n_bytes + -n_bytes % 8)[:n_bytes]


class _Inflater:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._stream = zlib.decompressobj()

    def read(self, n_bytes: int) -> bytes:
        unpacked = bytearray()
        while len(unpacked) < n_bytes and not self._stream.eof:
            packed = self._stream.unconsumed_tail or self._file.read(1 << 16)
            try:
                part = self._stream.decompress(packed, n_bytes - len(unpacked))
            except zlib.error:
                raise DamagedError from None
            if not packed and not part:
                break
            unpacked += part
        return bytes(unpacked)


def _exactly(read: Read) -> Read:
    def checked(n_bytes: int) -> bytes:
        if len(raw := read(n_bytes)) < n_bytes:
            raise DamagedError
        return raw

    return checked
