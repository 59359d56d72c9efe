"""Finds, from a table's first lines, where its rows begin and what its columns are called."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emgd.drivers.recordings.contents import NoRecordingError, check_size
from emgd.drivers.recordings.table.cells import Kind, kind_of, number
from emgd.drivers.recordings.table.dialects import Delimited, Dialect, Printed, find_dialect
from emgd.drivers.samples import MAX_CHANNELS

_SAMPLE_LINES = 200
_UNIT_CELL = re.compile(r"[(\[]?(?:[munµμ]?[Vs]|sec|g|counts|a\.?u\.?)[)\]]?", re.IGNORECASE)
_RATE_CELL = re.compile(r"([\d.,]+(?:e[-+]?\d+)?) ?Hz", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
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


def find_layout(lines: Sequence[str]) -> Layout:
    """``lines`` are the first of the file that are not blank."""
    # A long header ends before the last of them; a frame of several lines starts at the first.
    dialect = find_dialect(lines[-_SAMPLE_LINES:])
    if isinstance(dialect, Printed):
        dialect = find_dialect(lines[: 5 * _SAMPLE_LINES]) or dialect
    if dialect is None:
        raise NoRecordingError(
            "it holds no rows of numbers. Give a recording: EDF, BDF, XDF, WAV, MATLAB, or text "
            "with one row a sample"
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
    first = _first_row(lines, kinds, dialect)
    above = [_header_cells(line, dialect, width) for line in lines[max(first - 6, 0) : first]]
    names, units, rates_hz = _read_header(above, width)
    if isinstance(dialect, Printed) and (any(dialect.names) or not names):
        names = [name if name != "b" else "" for name in dialect.names]
    if len(names) > width:  # slower signals, or labels, leave the last cells of most rows empty
        width = len(names)
        rows = [dialect.split(line) for line in lines[first : first + 10]] + sample
        kinds += _kinds(rows, width, dialect)[len(kinds) :]
    names += [""] * (width - len(names))
    return Layout(dialect, first, tuple(kinds), tuple(names[:width]), units, rates_hz)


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


def _header_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    line = re.sub(r"^\s*(?:[#%]+|//) ?|^\S+ -> ", "", line)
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
