"""How lines split into cells: at a delimiter, or round the words that a sketch prints."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from emgd.drivers.recordings.table.cells import CLOCK, kind_of

_CLOCK = re.sub(r"\((?!\?)", "(?:", CLOCK)
# A number that is no part of a name such as "A0" or "Sensor 1:".
_VALUE = re.compile(
    rf"((?<![\w.])(?:{_CLOCK}|[-+]?(?>\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?! ?[:=])))", re.ASCII
)
_PRINTED_CELL = re.compile(r"[^\d:=][^:=]*[:=]\s*-?\d[^:]*|.*->.*|(b'|[\[(<]\s*)-?\d[^:]*")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d+)?"
_DATE = r"\d\d?\.\d\d?\.\d+"
_PUNCTUATION = " \t,;|:=<>-\"'{}[]"
_MOST_LINES_A_FRAME = 16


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
    """Lines such as ``12:00:01.123 -> EMG: 512``, in which the same words precede each value."""

    keys: tuple[str, ...]
    first_line_keys: tuple[str, ...]
    """Fewer than ``keys`` where a frame takes several lines."""
    grouping = doubtful = ""

    def split(self, line: str) -> list[str]:
        """The values and any text after them; the whole line if its words are different."""
        parts = _VALUE.split(line)
        if _keys(parts) != self.keys:
            return [line]
        return [*parts[1::2], re.split("[:=]", parts[-1])[-1].strip(_PUNCTUATION + ")")]

    def frames(self, lines: Iterable[str]) -> Iterable[str]:
        return lines if self.keys == self.first_line_keys else self._joined(lines)

    def _joined(self, lines: Iterable[str]) -> Iterator[str]:
        frame: list[str] = []
        for line in lines:
            if frame and (
                _keys(_VALUE.split(line)) == self.first_line_keys
                or len(frame) > 10 * len(self.keys)
            ):
                yield " ".join(frame)
                frame = []
            frame.append(line)
        yield " ".join(frame)

    @property
    def names(self) -> list[str]:
        """``mV, ENV`` is the last value's unit and then a name."""
        return [re.split("[,;|\t]", key)[-1].strip(_PUNCTUATION + "(") for key in self.keys]


Dialect = Delimited | Printed


def find_dialect(lines: Sequence[str]) -> Dialect | None:
    """From lines that are mostly rows of samples; None if they hold no numbers."""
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
        if 2 * n_printed <= len(rows):
            return Delimited(delimiter, *_grouping(cells))
    return _find_printed(lines)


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
    return bool(is_several_numbers or _PRINTED_CELL.fullmatch(cell))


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


def _keys(parts: Sequence[str]) -> tuple[str, ...]:
    return tuple([part.strip(_PUNCTUATION) for part in parts[:-1:2]])


def _find_printed(lines: Sequence[str]) -> Printed | None:
    keyed = [keys for line in lines if (keys := _keys(_VALUE.split(line)))]
    if not keyed:
        return None
    counts = Counter(keyed)
    keys, n_usual = counts.most_common(1)[0]
    usual = [one for one in counts if counts[one] >= 0.9 * n_usual - 1 and counts[one] > 1]
    if 1 < len(usual) <= _MOST_LINES_A_FRAME and any(
        keyed[at : at + 2 * len(usual)] == 2 * usual for at in range(len(keyed))
    ):
        return Printed(sum(usual, ()), usual[0])
    # Prose holds numbers too, but not after the same words in line after line.
    return Printed(keys, keys) if n_usual > 1 and 4 * n_usual >= len(keyed) else None
