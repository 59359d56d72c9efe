"""Lines of numbers, one frame a line, as Arduino sketches print them."""

import math
import re

import numpy as np

from emgd.drivers.decoders.decoder import Block
from emgd.drivers.samples import MAX_CHANNELS
from emgd.drivers.source import LinkCounters

_MAX_LINE_BYTES = 32 * MAX_CHANNELS
_LINES_TO_LOCK = 3
_LINES_TO_SWITCH = 20
_LARGEST_VALUE = 1e30  # must survive float32
# float() would read 1_0 as 10.
_NORMALISE = bytes.maketrans(b",;\t\r=_", b"   \n:~")
_BYTE_KINDS = b"".join(
    b"0" if byte in b"0123456789" else b" " if byte in b" -." else b"?" for byte in range(256)
)
_TOO_MANY_DIGITS = b"0" * 25
_NOT_TEXT = re.compile(rb"[^ -~]")

_Shape = int | tuple[bytes, ...]
"""The number of fields, or each one's label."""


class TextDecoder:
    """Trusts a line once a few in a row have had its fields, so a banner gives no sample.

    With ``whole``, each call brings whole lines, and the last needs no line end.
    """

    def __init__(self, counters: LinkCounters, whole: bool = False) -> None:
        self.counters = counters
        self._whole = whole
        self._unfinished = b""
        self._is_cut = not whole  # the tail of 1023 reads as a plausible 23
        self._shape: _Shape | None = None
        self._trusted: _Shape | None = None
        """The same, unless there has been noise since."""
        self._held: list[list[float]] = []
        self._held_shape: _Shape | None = None
        self._held_bytes = 0
        self._n_lost = 0

    def feed(self, data: bytes, now_s: float = 0.0) -> list[Block]:
        """The samples of the lines that ``data`` completes."""
        lines = (self._unfinished + data.translate(_NORMALISE)).split(b"\n")
        self._unfinished = b"" if self._whole else lines.pop()
        if self._is_cut and lines:
            self._is_cut = False
            self.counters.junk_bytes += len(lines.pop(0))
        lines = list(filter(None, lines))
        blocks = self._read_all_at_once(lines) or self._read_one_by_one(lines)
        if len(self._unfinished) > _MAX_LINE_BYTES:
            self.interrupt()
        return blocks

    def interrupt(self) -> None:
        """Drop the unfinished line, and whatever would be joined to it."""
        if self._unfinished:
            self._drop(self._unfinished)
            self._unfinished, self._is_cut = b"", True

    def _read_all_at_once(self, lines: list[bytes]) -> list[Block]:
        """The usual case, cheaply; nothing if any line needs a closer look."""
        n_channels = self._trusted
        if not isinstance(n_channels, int) or self._held or self._n_lost:
            return []
        if {line.count(b" ") for line in lines} != {n_channels - 1}:
            return []
        text = b" ".join([*lines, b"0"])  # an older numpy stops at a bad field, and so misses this
        kinds = text.translate(_BYTE_KINDS)
        if b"?" in kinds or _TOO_MANY_DIGITS in kinds:
            return []
        try:
            values = np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            return []
        is_whole = len(values) == len(lines) * n_channels + 1
        return [Block(values[:-1].reshape(-1, n_channels))] if is_whole else []

    def _read_one_by_one(self, lines: list[bytes]) -> list[Block]:
        blocks: list[Block] = []
        rows: list[list[float]] = []
        n_lost, is_restart = 0, False
        for line in lines:
            shape, values = _parse(line)
            if not values:
                self._drop(line)
            elif not math.hypot(*values) < _LARGEST_VALUE:
                if shape == self._shape:
                    self._n_lost += 1
                    self.counters.lost_samples += 1
            elif shape == self._trusted and not (self._held or self._n_lost):
                rows.append(values)
            elif released := self._weigh(shape, values, len(line)):
                if rows:
                    blocks.append(Block(np.array(rows), n_lost, is_restart))
                rows, n_lost, is_restart = released, self._n_lost, self._shape not in (None, shape)
                self._shape = self._trusted = shape
                self._n_lost = 0
        if rows:
            blocks.append(Block(np.array(rows), n_lost, is_restart))
        return blocks

    def _weigh(self, shape: _Shape, values: list[float], n_bytes: int) -> list[list[float]]:
        """Hold a doubtful line back. Returns the rows that it confirms, itself included."""
        if shape != self._held_shape:
            self._drop_held()
        self._held.append(values)
        self._held_shape = shape
        self._held_bytes += n_bytes
        n_needed = _LINES_TO_LOCK if self._shape in (None, shape) else _LINES_TO_SWITCH
        if shape != self._trusted and len(self._held) < n_needed:
            return []
        released, self._held, self._held_bytes = self._held, [], 0
        return released

    def _drop(self, line: bytes) -> None:
        self.counters.junk_bytes += len(line)
        self._drop_held()
        if _NOT_TEXT.search(line):
            self._trusted = None  # noise holds stray digits and line ends

    def _drop_held(self) -> None:
        self.counters.junk_bytes += self._held_bytes
        self._held, self._held_bytes = [], 0


def _parse(line: bytes) -> tuple[_Shape, list[float]]:
    """The shape and values of a line; no values if it is not a frame."""
    fields = line.split()
    if len(line) > _MAX_LINE_BYTES or len(fields) > MAX_CHANNELS:
        return 0, []
    try:
        return len(fields), list(map(float, fields))
    except ValueError:
        return _parse_labelled(line)


def _parse_labelled(line: bytes) -> tuple[_Shape, list[float]]:
    labels, values, label = [], [], b""
    for word in line.replace(b":", b": ").split():
        if word.endswith(b":") or (label and not label.endswith(b":")):
            label += word
            continue
        try:
            # An Arduino prints ovf for a float that is too large.
            values.append(math.inf if word == b"ovf" else float(word))
        except ValueError:
            label += word
        else:
            labels.append(label)
            label = b""
    if label:
        return 0, []
    return tuple(labels) if any(labels) else len(values), values
