"""What a format's reader hands over: the file's own rows, clock and labels."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.samples import Floats

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

BLOCK_VALUES = 1 << 19
"""Readers work on this many values at a time, so that no second copy of the samples exists."""


class Question(NamedTuple):
    """Something that the file cannot tell."""

    option: str
    """The option that settles it."""
    text: str
    about: Literal["signal", "labels"] = "signal"


class LeftOut(NamedTuple):
    """A column, signal or stream that is no channel."""

    name: str
    reason: str


class Classes(NamedTuple):
    """A label for each row."""

    codes: Floats
    """(n_rows,); NaN where there is none."""
    origin: str
    names: tuple[str, ...] = ()
    """What the codes index; empty if the labels are the numbers themselves."""
    is_zero_rest: bool = False
    """The format says so."""


@dataclass(eq=False)
class Contents:
    """Rows need not be evenly spaced, nor finite."""

    format: str
    samples: Floats
    """(n_rows, n_channels)"""
    channel_names: tuple[str, ...]
    unit: str = ""
    rate_hz: float | None = None
    """As the file states it."""
    rate_origin: str = "the header"
    stamps_s: Floats | None = None
    """(n_rows,)"""
    stamps_origin: str = "the time stamps"
    counter: Floats | None = None
    """(n_rows,) that the device counted, perhaps wrapping round."""
    classes: Classes | None = None
    marks: list[Annotation] = field(default_factory=list)
    """On the clock of ``stamps_s``, or else from the first row. An instant has no duration."""
    labels_origin: str = ""
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)


def cut_short(n_samples: int) -> str:
    """The warning for a file that ends too early."""
    return f"the file is cut short; its first {n_samples:,} samples are intact and were read"


def append_rows(table: Floats, rows: NDArray[np.generic]) -> None:
    """Grow (n_rows, n_columns) in place. It must own its memory, and have no views."""
    n_rows = len(table)
    table.resize((n_rows + len(rows), table.shape[1]), refcheck=False)
    table[n_rows:] = rows


def keep_columns(table: Floats, n_rows: int, columns: list[int]) -> None:
    """Shrink a table in place to its first rows and some columns; see ``append_rows``."""
    if columns != list(range(table.shape[1])):
        n_block, n_kept = BLOCK_VALUES // table.shape[1], len(columns)
        for first in range(0, n_rows, n_block):
            block = table[first : first + n_block, columns].ravel()
            table.reshape(-1)[first * n_kept :][: len(block)] = block
    table.resize((n_rows, len(columns)), refcheck=False)
