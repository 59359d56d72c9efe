"""What a format's reader hands over: the file's own rows, clock and labels, within limits."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.samples import MAX_CHANNELS, Floats

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_FILE_BYTES = 4_000_000_000
MAX_VALUES = 500_000_000
"""Samples times channels: 4 GB in memory, or more than 8 hours of 16 channels at 1 kHz."""
MAX_FILLER_VALUES = 100_000_000
"""Values that fill pauses, which cost memory but take no room in the file."""
MAX_SIDE_FILE_BYTES = 100_000_000
"""For a file of events or of class names beside a recording."""
MAX_LINE_CHARACTERS = 200_000
MAX_LABELS = 1_000_000
BLOCK_VALUES = 1 << 19
"""Readers work on this many values at a time, so that no second copy of the samples exists."""


class NoRecordingError(DriverError):
    """The file holds no samples at all, so in a folder it is passed over."""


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


def check_size(n_samples: int, n_channels: int) -> None:
    """Call before making room for the samples."""
    if n_channels > MAX_CHANNELS:
        raise DriverError(
            f"it has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Save it with one column a channel, and only the EMG"
        )
    if n_samples * n_channels > MAX_VALUES:
        raise DriverError(
            f"{n_samples:,} samples of {n_channels} channels are past the limit of "
            f"{MAX_VALUES:,} values. Split the recording"
        )


def check_filler(n_samples: int, n_channels: int) -> None:
    # Placing a sample takes as much memory as two more channels do.
    if n_samples * (n_channels + 2) > MAX_FILLER_VALUES:
        raise DriverError(
            f"its pauses add up to {n_samples:,} samples, more than can be filled. "
            "Split the recording at its pauses"
        )


def check_label_count(n_labels: int) -> None:
    if n_labels > MAX_LABELS:
        raise DriverError(
            f"it has more than the limit of {MAX_LABELS:,} labels. Split the recording, or pass "
            "--label-column none if that column holds no labels"
        )


def cut_short(n_samples: int) -> str:
    """The warning for a file that ends too early."""
    return f"the file is cut short; its first {n_samples:,} samples are intact and were read"


def decode_pcm(raw: bytes, sample_type: str) -> NDArray[np.generic]:
    """(n_values,) of a little-endian numpy type such as ``i2``, or of 24 bits: ``i3``."""
    if sample_type != "i3":
        return np.frombuffer(raw, f"<{sample_type}")
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return np.asarray(padded.view("<i4")[:, 0] >> 8)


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
