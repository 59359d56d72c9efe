"""How lines split into cells: at a delimiter, or round the words that a sketch prints."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from emgd.drivers.text.cells import TIME_OF_DAY, kind_of
from emgd.drivers.text.lines import (
    MAX_FRAME_LINES,
    N_REPEATS,
    Assembler,
    Frame,
    find_frame,
    parse_line,
)

_PRINTED_CELL = re.compile(
    r"[^\d:=][^:=]*[:=]\s*-?\d[^:]*|\d{3,} ?: ?-?\d[^:]*|.*->.*|(b'|[\[(<]\s*)-?\d[^:]*"
)
_STAMPED_LIST = re.compile(rf"\[{TIME_OF_DAY}\].*|{TIME_OF_DAY}\s+[-\d.]+(, ?[-\d.]+)+\s*")
"""A terminal's stamp before a sketch's line, whose commas are no decimal ones."""
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d+)?"
_WITHOUT_NUMERALS = str.maketrans("", "", "0123456789+-.")
_DATE = r"\d\d?\.\d\d?\.\d+"


@dataclass(frozen=True)
class Delimited:
    """A space as the delimiter stands for any run of blanks."""

    delimiter: str
    grouping: str = ""
    """The sign between thousands. Any other comma in a number is a decimal one."""
    doubtful: str = ""
    """A number whose comma might part thousands after all."""

    def split(self, line: str) -> list[str]:
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.delimiter[0], skipinitialspace=True))
            except csv.Error:
                return [line]
        return line.split() if self.delimiter == " " else line.split(self.delimiter)

    def frames(self, lines: Iterable[str]) -> Iterable[str]:
        return lines


@dataclass(frozen=True)
class Printed:
    """Lines such as ``12:00:01.123 -> EMG: 512``, read as the live decoder reads them."""

    frame: Frame
    grouping = doubtful = ""

    def split(self, lines: str) -> list[str]:
        """The values of a frame and any words after them; the whole text if it is no frame."""
        parsed = [parse_line(line) for line in lines.split("\n")]
        if tuple(line.shape for line in parsed) != self.frame.shapes:
            return [lines]
        return [*(cell for line in parsed for cell in line.cells), parsed[-1].tail]

    def frames(self, lines: Iterable[str]) -> Iterable[str]:
        return lines if len(self.frame.shapes) == 1 else self._joined(lines)

    def _joined(self, lines: Iterable[str]) -> Iterator[str]:
        """The lines of each frame as one text. Messages and broken frames follow singly."""
        assembler: Assembler[str] = Assembler(self.frame)
        for line in lines:
            shape, n_broken = parse_line(line).shape, assembler.n_broken
            if parts := assembler.add(shape, line):
                yield "\n".join(parts)
            elif shape not in self.frame.shapes or assembler.n_broken > n_broken:
                yield line

    def fixed_order(self) -> list[int]:
        """The columns in the order that the live decoder gives them."""
        names, fixed = self.frame.names, self.frame.in_fixed_order().names
        first = next((at for at in range(len(names)) if names[at:] + names[:at] == fixed), 0)
        return [*range(first, len(names)), *range(first)]


Dialect = Delimited | Printed


def find_dialect(lines: Sequence[str]) -> Dialect | None:
    """From lines that are mostly rows of samples; None if they hold no numbers."""
    # A frame of several lines would pass for a table. Most files need no such search.
    patterns = {(line.translate(_WITHOUT_NUMERALS), line[-1:].isdigit()) for line in lines[-50:]}
    is_labelled = any(":" in pattern or "=" in pattern for pattern, _ in patterns)
    printed = _find_printed(lines) if len(patterns) > 1 or is_labelled else None
    if printed and len(printed.frame.shapes) > 1:
        return printed
    for delimiter in ("\t", ";", "|", ", ", ",", " "):
        rows = [Delimited(delimiter).split(line) for line in lines]
        rows = [row for row in rows if len(row) > 1 or delimiter == " "]
        rows = [row for row in rows if any(kind_of(cell, ",") == "number" for cell in row)]
        if 2 * len(rows) < len(lines) and not (rows and _is_short(lines, rows)):
            continue
        cells = [cell.strip() for row in rows for cell in row]
        if delimiter == ", " and not _has_decimal_commas_between_commas(cells):
            continue
        if delimiter == "," and _is_one_column_of_decimals(rows):
            return Delimited(";")
        n_printed = sum(any(_is_printed(cell, delimiter) for cell in row) for row in rows)
        if delimiter == " ":  # Left 512 Right 498
            n_printed += sum(len(row) > 3 and row[0].isalpha() and row[2].isalpha() for row in rows)
            n_printed += sum(bool(_STAMPED_LIST.fullmatch(line)) for line in lines)
        if 2 * n_printed <= len(rows):
            return Delimited(delimiter, *_grouping(cells))
    return printed or _find_printed(lines)


def _is_short(lines: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """In a file of a few rows, the header may outnumber them."""
    return len(lines) < 50 and len(rows) > 1 and all(cell in lines[-1] for cell in rows[-1])


def _is_printed(cell: str, delimiter: str) -> bool:
    cell = cell.strip()
    if delimiter == " " and cell.endswith((":", "=")):
        return True
    if kind_of(cell, ",") != "text":
        return False
    is_several_numbers = re.fullmatch(r"[-+\d.,;eE \t]+", cell) and re.search("[,; \t]", cell)
    values = parse_line(cell).cells if cell.count(":") > 1 else []
    is_stamped = len(values) > 1 and ":" in values[0]  # as a terminal stamps each line
    return bool(is_several_numbers or is_stamped or _PRINTED_CELL.fullmatch(cell))


def _has_decimal_commas_between_commas(cells: Sequence[str]) -> bool:
    """``0, -187,02, 4,50``, as OpenBCI's older program writes it in much of Europe."""
    n_decimals = sum(bool(re.fullmatch(r"-?\d+,\d+", cell)) for cell in cells)
    return 2 * n_decimals >= len(cells)


def _is_one_column_of_decimals(rows: Sequence[list[str]]) -> bool:
    """No second column would hold ``05``."""
    return (
        all(len(row) == 2 and re.fullmatch(r"\d+([eE][-+]?\d+)?\s*", row[1]) for row in rows)
        and not any("." in row[0] or ":" in row[0] or re.match(r"0\d", row[0]) for row in rows)
        and any(re.match(r"0\d", row[1]) for row in rows)
    )


def _grouping(cells: Sequence[str]) -> tuple[str, str]:
    """A sign parts thousands if it always could, while the other is seen to be the decimal one."""
    numerals = [cell for cell in cells if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell)]
    for sign, other in (",.", ".,"):
        marked = [cell for cell in numerals if sign in cell and not re.fullmatch(_DATE, cell)]
        if marked and all(re.fullmatch(_GROUPED.format(sign, other), cell) for cell in marked):
            if any(other in cell or cell.count(sign) > 1 for cell in numerals):
                return sign, ""
            if sign == ",":
                return "", marked[0]
    return "", ""


def _find_printed(lines: Sequence[str]) -> Printed | None:
    """The pattern that takes the most lines, from the line at which it is first whole."""
    shapes = [parse_line(line).shape for line in lines]
    votes: Counter[Frame] = Counter()
    printed: dict[Frame, Frame] = {}
    n_repeats = N_REPEATS if len(lines) > 3 * N_REPEATS else 2
    for stop in range(2, len(shapes) + 1):
        recent = shapes[max(stop - n_repeats * MAX_FRAME_LINES, 0) : stop]
        if found := find_frame(recent, n_repeats):
            votes[fixed := found[0].in_fixed_order()] += 1
            printed.setdefault(fixed, found[0])
    if votes:
        frame = printed[votes.most_common(1)[0][0]]
    else:  # messages may break up every run
        frame = Frame((Counter(filter(None, shapes)).most_common(1) or [((), 0)])[0][:1])
    # Prose holds numbers too, but not after the same words in line after line.
    n_fitting = sum(shape in frame.shapes for shape in shapes)
    is_usual = n_fitting > 1 and 4 * n_fitting >= sum(map(bool, shapes))
    return Printed(frame) if frame.names and is_usual else None
