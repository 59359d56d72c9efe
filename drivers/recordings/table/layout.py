"""Finds, from a table's first lines, where its rows begin and what its columns are called."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emgd.drivers.recordings.contents import NoRecordingError, check_size
from emgd.drivers.recordings.table.dialects import Delimited, Dialect, Printed, find_dialect
from emgd.drivers.samples import MAX_CHANNELS
from emgd.drivers.text.cells import TIME_OF_DAY, Kind, kind_of, number
from emgd.drivers.text.clocks import may_be_clock
from emgd.drivers.text.lines import looks_cut, parse_line

_SAMPLE_LINES = 200
_LONGEST_LONE_NAME = 32
"""In characters. A longer line above a single column is a title or a banner."""
_UNIT_CELL = re.compile(r"[(\[]?(?:[munµμ]?[Vs]|sec|g|counts|a\.?u\.?)[)\]]?", re.IGNORECASE)
_TERMINAL_STAMP = re.compile(rf"[\[(]?{TIME_OF_DAY}[\])]?(?: -?>|:)?\s+")
_BANNER = re.compile(
    r"^[^,;\t]*\b(start(ing|ed|up)|ready|init\w*|connect(ing|ed)|calibrat(ing|ed)|boot\w*|setup|"
    r"welcome|hello|v\d+\.\d)\b[^,;\t]*$|\b0x[0-9a-f]|(\.\.\.|…|!)\s*$",
    re.IGNORECASE,
)
_RATE_CELL = re.compile(r"([\d.,]+(?:e[-+]?\d+)?) ?Hz", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """The shape of a table."""

    dialect: Dialect
    n_preamble: int
    """The lines before the first row."""
    kinds: tuple[Kind, ...]
    names: tuple[str, ...]
    """Empty for a column that has none."""
    units: dict[int, str]
    rates_hz: dict[int, float]
    """Where a row under the names gives them, by column."""


def find_layout(lines: Sequence[str]) -> TableLayout:
    """``lines`` are the first of the file that are not blank."""
    # A long header ends before the last of them; a frame of several lines starts at the first.
    dialect = find_dialect(lines[-_SAMPLE_LINES:])
    if isinstance(dialect, Printed):
        dialect = find_dialect(lines[: 5 * _SAMPLE_LINES]) or dialect
    if dialect is None:
        raise NoRecordingError(
            "it holds no rows of numbers. Give a recording, such as EDF, MATLAB, or a table with "
            "one row a sample"
        )
    lines = list(dialect.frames(lines))
    sample = [_trimmed(dialect.split(line)) for line in lines[-_SAMPLE_LINES:]]
    widths = Counter(len(row) for row in sample if _has_number(row, dialect))
    if not widths:
        raise NoRecordingError("its lines follow no one pattern. Save it with one row a sample")
    width = max(widths, key=lambda one: (widths[one], one))
    if width > 8 * MAX_CHANNELS:
        check_size(1, width)
    kinds = _kinds([row for row in sample if len(row) == width], width, dialect)
    kinds = _with_mixed_labels(lines, kinds, dialect)
    first = _first_row(lines, kinds, dialect)
    above = [_header_cells(line, dialect, width) for line in lines[max(first - 6, 0) : first]]
    names, units, rates_hz = _read_header(above, width)
    if first and not names and _is_half_a_line(lines[first : first + 21]):
        first += 1
    if isinstance(dialect, Printed) and (any(dialect.frame.names) or not names):
        names = [name if name != "b" else "" for name in dialect.frame.names]
    if len(names) > width:  # slower signals, or labels, leave the last cells of most rows empty
        width = len(names)
        rows = [dialect.split(line) for line in lines[first : first + 10]] + sample
        kinds += _kinds(rows, width, dialect)[len(kinds) :]
    names += [""] * (width - len(names))
    return TableLayout(dialect, first, tuple(kinds), tuple(names[:width]), units, rates_hz)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _has_number(cells: Sequence[str], dialect: Dialect) -> bool:
    return any(kind_of(cell, dialect.grouping) == "number" for cell in cells)


def _kinds(rows: Sequence[list[str]], width: int, dialect: Dialect) -> list[Kind]:
    rows = [row for row in rows if _has_number(row, dialect)]
    kinds: list[Kind] = []
    for at in range(width):
        found = Counter(kind_of(row[at], dialect.grouping) for row in rows if at < len(row))
        del found["empty"]
        kinds.append(max(found, key=lambda kind: (found[kind], kind != "text"), default="empty"))
    return kinds


def _with_mixed_labels(lines: Sequence[str], kinds: list[Kind], dialect: Dialect) -> list[Kind]:
    """A column of numbers is text if the same word stands in it in many rows, as ``rest`` may."""
    n_rows, n_alike = 0, Counter[tuple[int, str]]()
    for line in lines[:: len(lines) // 400 + 1]:
        cells = _trimmed(dialect.split(line))
        if len(cells) == len(kinds) > 1 and _has_number(cells, dialect):
            n_rows += 1
            wordy = [(at, cell) for at, cell in enumerate(cells) if cell[:1].isalpha()]
            n_alike.update(one for one in wordy if kind_of(one[1]) == "text")
    mixed = {at for (at, _), n_cells in n_alike.items() if n_cells > max(4, n_rows / 50)}
    if mixed >= {at for at, kind in enumerate(kinds) if kind == "number"}:
        return kinds
    return ["text" if at in mixed else kind for at, kind in enumerate(kinds)]


def _first_row(lines: Sequence[str], kinds: Sequence[Kind], dialect: Dialect) -> int:
    n_numbers = kinds.count("number")

    def is_row(line: str) -> bool:
        found = [kind_of(cell, dialect.grouping) for cell in dialect.split(line)]
        pairs = list(zip(found, kinds, strict=False))
        return (
            len(found) > max(at for at, kind in enumerate(kinds) if kind == "number") // 2
            and "number" in found
            and 2 * found.count("number") >= n_numbers
            and not any(kind == "text" and usual in ("number", "clock") for kind, usual in pairs)
            and not (found[0] == "empty" and re.search(r"\d (s|Hz)\b", line))  # Delsys' periods
        )

    def is_spoilt_row(line: str) -> bool:
        found = [kind_of(cell, dialect.grouping) for cell in _trimmed(dialect.split(line))]
        n_alike = sum(kind == usual for kind, usual in zip(found, kinds, strict=False))
        return len(found) == len(kinds) and "number" in found and 2 * n_alike > len(kinds)

    first = next((at for at, line in enumerate(lines) if is_row(line)), None) if n_numbers else None
    if first is None:
        raise NoRecordingError("no column holds numbers. Save it with one column a channel")
    cells = _trimmed(dialect.split(lines[first]))
    if (
        len(cells) > 2
        and any(  # numbers as names, as pandas writes them
            cells[skip:] == [str(at) for at in range(len(cells) - skip)] and not any(cells[:skip])
            for skip in (0, 1)
        )
    ):
        return first + 1
    for at in range(first + 1, min(first + 3, len(lines) - 1)):  # a number in the title
        cells = _trimmed(dialect.split(lines[at]))
        if len(cells) == len(kinds) and not _has_number(cells, dialect):
            return next((k for k in range(at, len(lines)) if is_row(lines[k])), first)
    while first and is_spoilt_row(lines[first - 1]):  # to be reported, not taken for a title
        first -= 1
    return first


def _is_half_a_line(lines: Sequence[str]) -> bool:
    """The first of ``lines``, which follows a banner, is the end of a row like the others."""
    if len(lines) < 5:
        return False
    line, *later = map(parse_line, lines)
    later = [one for one in later if one.shape == line.shape]
    if not (line.cells and later and all(looks_cut(line, one) for one in later)):
        return False
    # The first value of a clock or a counter is short too.
    return not may_be_clock(
        [number(one.cells[0]) for one in (line, *later) if ":" not in one.cells[0]]
    )


def _header_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    line = re.sub(r"^\s*(?:[#%]+|//) ?", "", line)
    if _BANNER.search(line):
        return []
    if width == 1 and len(line) > _LONGEST_LONE_NAME and "hz" not in line.casefold():
        return []
    if stamp := _TERMINAL_STAMP.match(line):
        names = _header_cells(line[stamp.end() :], Delimited(","), width - 1)
        is_list = re.search(r"[,;\t|]|\d\s", line[stamp.end() :])  # and no sentence
        return ["time", *names] if is_list and len(names) == width - 1 else []
    own = dialect if isinstance(dialect, Delimited) else Delimited(",")
    cells = _trimmed(own.split(line))
    if len(cells) == width or (len(cells) > 1 and own.delimiter != " "):
        return cells
    # Names may hold spaces, or be parted by another sign than the values are.
    for pattern in ("[,;\t|]", r"\s{2,}", r"\s+(?![(\[])"):
        if len(other := _trimmed(re.split(pattern, line.strip()))) == width:
            return other
    return []


def _read_header(
    above: list[list[str]], width: int
) -> tuple[list[str], dict[int, str], dict[int, float]]:
    """The nearest line above that names the columns, and what the lines between add."""
    units: dict[int, str] = {}
    rates_hz: dict[int, float] = {}
    for cells in reversed(above):
        filled = {at: cell for at, cell in enumerate(cells) if cell}
        rates = {at: _RATE_CELL.fullmatch(cell) for at, cell in filled.items()}
        if filled and all(rates.values()):
            texts = {at: found[1] for at, found in rates.items() if found}
            rates_hz = {at: number(text) for at, text in texts.items() if kind_of(text) == "number"}
        elif len(filled) > 1 and all(map(_UNIT_CELL.fullmatch, filled.values())) and not units:
            units = {at: cell.strip("()[]") for at, cell in filled.items()}
        elif len(filled) >= math.ceil(width / 2) and len(cells) >= width - 1:
            is_named = [kind_of(cell) == "text" or cell.isdecimal() for cell in filled.values()]
            is_setting = cells[0].endswith((":", "=")) or re.search(
                r"[:=]\s*[\d.]+ ?\w*$", cells[0]
            )
            if all(is_named) and not (is_setting and width < 3):
                names = [cell.strip("\"' ") for cell in cells]
                return [name if not name.isdecimal() else "" for name in names], units, rates_hz
    return [], units, rates_hz
