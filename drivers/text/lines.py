"""The lines that sketches print, for the live decoder and the reader of saved logs alike.

A line's *shape* is the label of each of its values. A *frame* holds one value of each channel, and
is one line or a cycle of lines with different shapes.
"""

import re
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from emgd.drivers.text.cells import TIME_OF_DAY
from emgd.drivers.text.names import natural_order, role_of

MAX_FRAME_LINES = 64
N_REPEATS = 3
"""Frames in a row that show a pattern. A banner holds numbers too, but does not repeat."""

Shape = tuple[str, ...]
WORDS: Shape = ()
"""The shape of a line with no value, unless it is a label such as ``EMG:``."""

_TIME_OF_DAY = re.sub(r"\((?!\?)", "(?:", TIME_OF_DAY)
_VALUE = re.compile(
    r"((?<![\w.])(?:"
    rf"(?=[\w ,/.-]{{0,24}}\d:\d\d?:\d){_TIME_OF_DAY}"
    # The numbers in "A0", "Sensor 1 raw:" and "2:" belong to names.
    r"|(?!(?<=[A-Za-z] )\d\d?(?: [A-Za-z ()]{1,20})?[:=]|(?<=[A-Za-z] )\d+ ?[:=]|\d\d? ?[:=])"
    r"[-+]?(?>\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    r"|-?(?:nan|inf|ovf)\b"
    r"))",
    re.ASCII,
)
_LETTER_AND_VALUE = re.compile(r"(?<=\b[A-Za-z])(-?\d+\.?\d*)(?=[ \t,;|]|$)", re.ASCII)
_DELIMITER = re.compile(r"[,;|\t]")
_DAMAGE = re.compile(r"^[-+.]$|^[-+.][ ,;|\t]|^\.|^[\w.]*\d|[ ,;|\t][-+.]$")
_HEADING = "\t"  # marks the shape of a heading: no label holds a tab
_PUNCTUATION = " \t,;|:=<>-\"'{}[]"

_WITHOUT_NUMERALS = str.maketrans("", "", "0123456789-.")
_MOST_KNOWN_LINES = 256
_known_lines: dict[str, "tuple[re.Pattern[str], Line] | None"] = {}

_Payload = TypeVar("_Payload")


class Line(NamedTuple):
    """One line, split at its values."""

    shape: Shape
    cells: list[str]
    """The values as they were printed."""
    tail: str = ""
    """The words after the last value: a unit, or what the sketch makes of the signal."""


def without_colours(text: str) -> str:
    """Without the codes that set a terminal's colours."""
    return re.sub(r"\x1b\[[0-9;]*m", "", text) if "\x1b" in text else text


def parse_line(text: str) -> Line:
    """Split ``12:00:01.123 -> EMG: 512 mV, ENV: 3``. Fields that are only words are passed over."""
    # A sketch prints the same words again and again, and a pattern made for them is far quicker.
    words = text.translate(_WITHOUT_NUMERALS)
    if (known := _known_lines.get(words)) and (found := known[0].fullmatch(text)):
        return Line(known[1].shape, list(found.groups()), known[1].tail)
    line = _parse(text)
    if words not in _known_lines:
        if len(_known_lines) >= _MOST_KNOWN_LINES:
            _known_lines.clear()
        _known_lines[words] = None
    elif known is None:
        _known_lines[words] = _pattern(text, line), line
    return line


def _pattern(text: str, line: Line) -> re.Pattern[str]:
    """Matches the line with other values, or nothing if their digits could change its shape."""
    literals = _VALUE.split(text)[::2]
    trials = [_parse(value.join(literals)) for value in ("1", "-111.1")]
    is_stable = all(
        (one.shape, len(one.cells), one.tail) == (line.shape, len(literals) - 1, line.tail)
        for one in trials
    )
    if not (line.cells and is_stable and len(text) < 2000):
        return re.compile("(?!)")
    return re.compile(r"(-?[0-9]+(?:\.[0-9]+)?)".join(map(re.escape, literals)))


def _parse(text: str) -> Line:
    parts = _VALUE.split(text)
    if len(parts) == 1:
        parts = _LETTER_AND_VALUE.split(text)  # A512,B498
    # What is left of a number that lost or gained a sign stands beside another.
    if len(parts) == 1 or any(map(_DAMAGE.search, [f" {parts[0]}", *parts[2::2]])):
        return Line((text.strip(), _HEADING) if text.rstrip().endswith(":") else WORDS, [])
    shape = [_DELIMITER.split(part)[-1].strip() for part in parts[:-1:2]]
    for at, part in enumerate(parts[:-1:2]):
        if not shape[at] and (label := part.strip()).endswith((":", "=")):  # "EMG:<tab>512"
            shape[at] = _DELIMITER.split(label)[-1].strip()
    tail = re.split("[:=]", parts[-1])[-1].strip(_PUNCTUATION + ")")
    if shape == [""] and tail:  # "3 seconds left" is no sample among bare numbers
        shape = [" "]
    return Line(tuple(shape), parts[1::2], tail)


def is_prose(line: Line) -> bool:
    """It may be a message with a number in it, such as ``sensor 1 not found``."""
    has_bare_label = any(label[-1:].isalpha() for label in line.shape)
    return has_bare_label or " " in line.tail


def looks_cut(line: Line, neighbour: Line) -> bool:
    """It may have lost its beginning: the end of ``1023`` reads as a plausible ``23``."""
    return not line.shape[0].strip() and len(line.cells[0]) < len(neighbour.cells[0])


class Frame(NamedTuple):
    """The shapes of the lines that give one sample."""

    shapes: tuple[Shape, ...]

    @property
    def names(self) -> list[str]:
        """The label of each value; empty where there is none."""
        names, heading = [], ""
        for shape in self.shapes:
            if _is_heading(shape):
                heading = shape[0]
            elif shape:
                names += [shape[0] or heading, *shape[1:]]
                heading = ""
        return [name.strip(_PUNCTUATION + "(").lstrip(") ") for name in names]

    def in_fixed_order(self) -> "Frame":
        """The same cycle from its clock, or else from the label that sorts first.

        A listener may join at any line, and the channels must not depend on which.
        """

        def rank(first: int) -> list[object]:
            turned = self.shapes[first:] + self.shapes[:first]
            labels = [" ".join(shape).strip(_PUNCTUATION) for shape in turned]
            is_clock = role_of(labels[0]) in ("time", "counter")
            return [not is_clock, turned[0] != WORDS, not labels[0], *map(natural_order, labels)]

        first = min(range(len(self.shapes)), key=rank)
        return Frame(self.shapes[first:] + self.shapes[:first])


def _is_heading(shape: Shape) -> bool:
    """A label on a line of its own, whose value follows on the next."""
    return shape[1:] == (_HEADING,)


def find_frame(shapes: Sequence[Shape], n_repeats: int = N_REPEATS) -> tuple[Frame, int] | None:
    """The cycle with which ``shapes`` end, and the number of lines that it takes."""
    for n_lines in range(1, min(MAX_FRAME_LINES, len(shapes) // n_repeats) + 1):
        if shapes[-1] != shapes[-1 - n_lines]:
            continue
        cycle = list(shapes[-n_lines:])
        if list(shapes[-n_repeats * n_lines :]) == n_repeats * cycle:
            telling = [shape for shape in cycle if shape != WORDS]
            if all(map(_is_heading, telling)):
                return None
            # A line of words counts only where nothing else tells the lines apart.
            is_distinct = len(set(telling)) == len(telling)
            return Frame(tuple(telling if is_distinct else cycle)), n_lines
    return None


class Assembler(Generic[_Payload]):
    """Gathers lines into whole frames. A line that is no part of one is passed over."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.n_broken = 0
        """Frames that lacked a line."""
        self._parts: list[_Payload] = []
        self._is_in_step = False

    def add(self, shape: Shape, payload: _Payload) -> list[_Payload] | None:
        """The payloads of the frame that this line completes."""
        shapes = self.frame.shapes
        if shape != shapes[len(self._parts)]:
            if shape not in shapes or (shape == WORDS and not self._parts):
                return None
            self.n_broken += self._is_in_step
            self._parts, self._is_in_step = [], False
            if shape != shapes[0]:
                return None
        self._parts.append(payload)
        self._is_in_step = True
        if len(self._parts) < len(shapes):
            return None
        parts, self._parts = self._parts, []
        return parts
