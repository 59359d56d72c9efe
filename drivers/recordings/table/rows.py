"""Turns a table's lines into numbers, a block at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.contents import (
    BLOCK_VALUES,
    MAX_LINE_CHARACTERS,
    MAX_VALUES,
    append_rows,
    check_size,
)
from emgd.drivers.recordings.table.dialects import Delimited
from emgd.drivers.recordings.table.layout import TableLayout
from emgd.drivers.samples import Floats
from emgd.drivers.text.cells import clock_s, number
from emgd.drivers.text.lines import without_colours

_BLANKS = ' \t,;|"\0\x1a\ufeff\u00a0'
_MOST_WORDS = 10_000


class Lines:
    """The lines of a file that hold anything."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file
        self.is_last_unfinished = False
        """The last one has no line end."""

    def __iter__(self) -> Iterator[str]:
        rest = ""
        while block := self._file.read(MAX_LINE_CHARACTERS):
            *lines, rest = without_colours(rest + block.replace("\0", "")).split("\n")
            if max(len(rest), len(lines[0]) if lines else 0) > MAX_LINE_CHARACTERS:
                raise DriverError(
                    f"a line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters. "
                    "Save it with one line a sample"
                )
            yield from [line for line in lines if line.strip(_BLANKS)]
        if rest.strip(_BLANKS):
            self.is_last_unfinished = not rest.endswith("\x1a")
            yield rest.rstrip("\x1a")


class RowReader:
    """Reads some of a table's columns. Clocks become seconds, and words their index.

    Unless ``is_ragged``, a line that ends before the last column of numbers is no row.
    """

    def __init__(
        self,
        layout: TableLayout,
        columns: Sequence[int],
        as_words: Iterable[int],
        is_ragged: bool = False,
    ) -> None:
        self._layout = layout
        self._columns = list(columns)
        self.words: dict[int, dict[str, int]] = {at: {} for at in as_words}
        self.n_skipped = 0
        self.first_skipped = ""
        self.last_lines: list[str] = []
        self.is_last_skipped = False
        self._special: dict[int, Callable[[str], float]] = {
            at: clock_s for at in columns if layout.kinds[at] == "clock"
        }
        self._special |= {at: partial(self._word_index, self.words[at]) for at in self.words}
        plain = partial(number, grouping=layout.dialect.grouping)
        self._parsers = [(at, self._special.get(at, plain)) for at in columns]
        numbers = [at for at in columns if at not in self._special and not is_ragged]
        self._n_fewest = 1 + max((at for at in numbers if layout.kinds[at] == "number"), default=0)

    def read(self, lines: Iterable[str]) -> Floats:
        """(n_rows, n_columns), NaN where a cell is empty. Lines that are no row are counted."""
        table, lines = np.empty((0, len(self._columns))), iter(lines)
        while block := list(islice(lines, BLOCK_VALUES // (len(self._layout.kinds) + 16))):
            append_rows(table, self._read_block(block))
            self.last_lines = (self.last_lines + block[-50:])[-50:]
            if table.size > MAX_VALUES:
                check_size(table.size, 1)
        return table

    def _read_block(self, lines: list[str]) -> Floats:
        self.is_last_skipped = False
        try:
            return self._read_clean(lines)
        except ValueError:
            if (n_part := len(lines) // 16) > 50:  # so that one odd line slows only its neighbours
                parts = [lines[at : at + n_part] for at in range(0, len(lines), n_part)]
                return np.concatenate([self._read_block(part) for part in parts])
            rows = [row for line in lines if (row := self._read_line(line)) is not None]
            return np.reshape(rows, (-1, len(self._columns)))

    def _read_clean(self, lines: list[str]) -> Floats:
        """numpy's parser is many times quicker, but takes only rows that are all alike."""
        dialect = self._layout.dialect
        if not isinstance(dialect, Delimited) or dialect.grouping or len(dialect.delimiter) > 1:
            raise ValueError
        delimiter = dialect.delimiter
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        if delimiter != "," and not self.words:
            lines = [line.replace(",", ".") for line in lines]
        counts = {-1 if '"' in line else line.count(delimiter) for line in lines}
        if len(counts) > 1 or -1 in counts or not self._fits(lines[0].split(delimiter)):
            raise ValueError
        table = np.loadtxt(
            lines,
            delimiter=delimiter,
            comments=None,
            usecols=self._columns,
            converters=dict[int | str, Callable[[str], float]](self._special.items()),
            ndmin=2,
        )
        return np.asarray(table, np.float64)

    def _fits(self, cells: Sequence[str]) -> bool:
        """Two lines that ran together have a number past the last column."""
        width = len(self._layout.kinds)
        is_too_long = len(cells) > width and cells[width].strip().lstrip("-")[:1].isdecimal()
        return len(cells) >= self._n_fewest and not is_too_long

    def _read_line(self, line: str) -> list[float] | None:
        cells = self._layout.dialect.split(line)
        self.is_last_skipped = False
        if self._fits(cells):
            cells += [""] * (len(self._layout.kinds) - len(cells))
            try:
                return [parse(cells[at]) for at, parse in self._parsers]
            except ValueError:
                pass
        self.n_skipped += 1
        self.first_skipped = self.first_skipped or line
        self.is_last_skipped = True
        return None

    @staticmethod
    def _word_index(words: dict[str, int], cell: str) -> float:
        word = cell.strip()
        if not word or (len(words) >= _MOST_WORDS and word not in words):
            return math.nan
        return words.setdefault(word, len(words))
