"""From a table to a recording, whether it is text or columns that another reader found."""

import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import (
    Classes,
    Contents,
    LeftOut,
    NoRecordingError,
    Question,
    check_size,
    cut_short,
    keep_columns,
)
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.table import roles
from emgd.drivers.recordings.table.conventions import TableHeader, read_header
from emgd.drivers.recordings.table.dialects import Delimited, Printed
from emgd.drivers.recordings.table.layout import TableLayout, find_layout
from emgd.drivers.recordings.table.rows import Lines, RowReader
from emgd.drivers.samples import Floats
from emgd.drivers.text.cells import kind_of, number
from emgd.drivers.text.decoding import doubt_about_encoding, open_text
from emgd.drivers.text.names import Role, role_of, words

_HEAD_LINES = 2000
_HEAD_CHARACTERS = 2_000_000
_MOST_CLASSES = 100
_NO_LABEL = re.compile(
    r"[munµμ]?v|volts?|counts|ms|ok|end|eol|true|false|s?emg|.|.*[][(){}<>*/\\%#$].*", re.I
)


class TableColumn(NamedTuple):
    """One column of a table that is already in memory."""

    name: str
    values: NDArray[Any]
    """(n_rows,) numbers, or indices into ``words``."""
    role: Role | None = None
    """None if the name must tell. With ``unknown``, the name is only a number."""
    words: tuple[str, ...] = ()
    unit: str = ""


class _Choice(NamedTuple):
    """What each column is used for, by its index."""

    channels: list[int]
    time: int | None
    counter: int | None
    label: int | None
    left_out: list[LeftOut]

    @property
    def others(self) -> list[int]:
        return [at for at in dict.fromkeys([self.time, self.counter, self.label]) if at is not None]

    @property
    def wanted(self) -> list[int]:
        return list(dict.fromkeys([*self.channels, *self.others]))


def read(path: Path, options: ReadOptions) -> Contents:
    with open_text(path) as file:
        contents = read_text(file, options)
    if contents.classes:
        contents.warnings += doubt_about_encoding(file, contents.classes.names)
    return contents


def read_text(file: IO[str], options: ReadOptions) -> Contents:
    lines = Lines(file)
    rest, head, n_characters = iter(lines), [], 0
    for line in islice(rest, _HEAD_LINES):
        head.append(line)
        if (n_characters := n_characters + len(line)) > _HEAD_CHARACTERS:
            break
    layout, header, first_rows = _survey(head, options)
    choice = _choose(header, layout, first_rows, options)
    # A named column of labels may mix words and numbers, anywhere in the file.
    texts = [
        at
        for at in choice.others
        if at == choice.label
        and at not in choice.channels
        and (header.roles[at] in ("label", "marker") or layout.kinds[at] != "number")
    ]
    reader = RowReader(layout, choice.wanted, texts)
    table = reader.read(islice(layout.dialect.frames(chain(head, rest)), layout.n_preamble, None))
    n_rows, warnings = _intact_rows(
        table, len(choice.channels), reader, layout, lines.is_last_unfinished
    )
    if doubtful := layout.dialect.doubtful:
        warnings.append(
            f"the comma in {doubtful} was read as a decimal one. If it parts thousands, save the "
            "file without such separators"
        )
    header.warnings[:0] = warnings
    words = tuple(word for at in texts for word in reader.words[at])
    return _assemble(table, n_rows, words, choice, header, layout, options)


def read_columns(
    format_name: str, table: Sequence[TableColumn], rate_hz: float | None, options: ReadOptions
) -> Contents:
    """Read arrays of one length by the rules that hold for a table of text."""
    names = [one.name for one in table]
    layout = TableLayout(
        Delimited(","),
        0,
        tuple("text" if one.words else "number" for one in table),
        tuple("" if one.role == "unknown" else one.name for one in table),
        {},
        {},
    )
    units = [one.unit or columns.unit_of(one.name) for one in table]
    own_roles = [one.role or role_of(one.name) for one in table]
    header = TableHeader(format_name, names, own_roles, units, rate_hz)
    first_rows = np.column_stack([one.values[:_HEAD_LINES] for one in table]).astype(float)
    roles.settle_roles(header, layout, first_rows, options)
    choice = _choose(header, layout, first_rows, options)
    if choice.label in choice.channels and np.ptp(table[choice.label or 0].values) == 0:
        choice = choice._replace(label=None)  # an electrode that is off
    values = np.empty((len(table[0].values), len(choice.wanted)))
    for place, at in enumerate(choice.wanted):
        values[:, place] = table[at].values
    words = () if choice.label is None else table[choice.label].words
    return _assemble(values, len(values), words, choice, header, layout, options)


def _choose(
    header: TableHeader, layout: TableLayout, first_rows: Floats, options: ReadOptions
) -> _Choice:
    channels, left_out = _choose_channels(header, first_rows, options)
    if isinstance(layout.dialect, Printed) and not options.columns:
        channels = _as_when_live(channels, layout.dialect, header)
    return _Choice(
        channels,
        _choose_time(header, first_rows, channels[0]),
        next((at for at, role in enumerate(header.roles) if role == "counter"), None),
        _choose_label(header, layout, channels, options),
        left_out,
    )


def _assemble(
    table: Floats,
    n_rows: int,
    label_words: tuple[str, ...],
    choice: _Choice,
    header: TableHeader,
    layout: TableLayout,
    options: ReadOptions,
) -> Contents:
    """``table`` holds the wanted columns, and shrinks in place to the samples."""
    (channels, time, counter, label, left_out), wanted = choice, choice.wanted
    aside = {at: table[:n_rows, wanted.index(at)].copy() for at in choice.others}
    contents = Contents(header.format, table, (), left_out=left_out, warnings=header.warnings)
    contents.rate_hz = header.rates_hz.get(channels[0], header.rate_hz)
    if counter is not None:
        contents.counter = aside[counter]
    if time is not None:
        _set_stamps(contents, aside[time], header, layout, time, options)
    if label is not None:
        codes, words = _codes(aside[label], label_words)
        if _set_classes(contents, codes, words, header, layout, label, label in channels):
            channels = [at for at in channels if at != label]
    keep_columns(table, n_rows, [wanted.index(at) for at in channels])
    contents.channel_names = tuple(header.names[at] for at in channels)
    contents.unit = columns.shared_unit([header.units[at] for at in channels])
    return contents


def _survey(head: list[str], options: ReadOptions) -> tuple[TableLayout, TableHeader, Floats]:
    """What the first lines tell, and their rows (n_rows, n_columns)."""
    start = "".join(head[:100])[:10_000]
    if len(re.findall("[\x01-\x08\x0e-\x19\ufffd]", start)) > len(start) / 20:
        raise NoRecordingError("it is in no format that emgd reads. Export it as EDF, WAV or CSV")
    layout = find_layout(head)
    frames = list(layout.dialect.frames(head))
    texts = [at for at, kind in enumerate(layout.kinds) if kind in ("text", "empty")]
    first_rows = RowReader(layout, range(len(layout.kinds)), texts, is_ragged=True).read(
        frames[layout.n_preamble :]
    )
    if len(first_rows) == 0:
        raise DriverError("none of its rows is whole. Save it with one row a sample")
    header = read_header(frames[: layout.n_preamble], layout, first_rows[0].tolist())
    roles.settle_roles(header, layout, first_rows, options)
    return layout, header, first_rows


def _own_time(header: TableHeader, column: int) -> int | None:
    return next((at for at in reversed(range(column)) if header.roles[at] == "time"), None)


def _choose_channels(
    header: TableHeader, first_rows: Floats, options: ReadOptions
) -> tuple[list[int], list[LeftOut]]:
    """Where signals have their own rates or time columns, those at the highest rate."""
    channels, left_out = columns.choose_channels(header.names, header.roles, options)
    check_size(1, len(channels))
    rates = [header.rates_hz.get(at, np.nan) for at in channels]
    times = [_own_time(header, at) for at in channels]
    if not np.isfinite(rates).all() and len(set(times)) > 1 and None not in times:
        rates = list(1 / np.ptp(first_rows[:10, np.array(times)], axis=0))
    if np.isfinite(rates).all():
        slower = [at for at, rate in zip(channels, rates, strict=True) if rate < 0.999 * max(rates)]
        channels, left_out = columns.without_other_rates(
            channels, left_out, slower, header.names, options
        )
    return channels, left_out


def _as_when_live(channels: list[int], dialect: Printed, header: TableHeader) -> list[int]:
    """A model that is trained on a log must find its channels in the same order on the port."""
    ordered = [at for at in dialect.fixed_order() if at in channels]
    if ordered != channels:
        header.warnings.append(
            f"its channels are taken from {header.names[ordered[0]]!r} on, as they are on a port. "
            "For another order, list them with --columns"
        )
    return ordered or channels


def _choose_time(header: TableHeader, first_rows: Floats, channel: int) -> int | None:
    """The finest clock; among equals, the one that stands before the first channel."""

    def merit(at: int) -> tuple[int, bool]:
        steps = np.diff(first_rows[:, at])
        return int(np.nansum(np.sign(steps))), at == _own_time(header, channel)

    times = [at for at, role in enumerate(header.roles) if role == "time"]
    return max(times, key=merit, default=None)


def _choose_label(
    header: TableHeader, layout: TableLayout, channels: list[int], options: ReadOptions
) -> int | None:
    """The column that holds the labels, or else the one most likely to."""
    named = [at for at, role in enumerate(header.roles) if role == "label"]
    if named:
        return max(named, key=lambda at: _label_merit(header.names[at], layout.kinds[at]))
    if options.label_column is not None:
        return None
    for role in ("marker", "text"):
        if role in header.roles:
            return max(at for at, one in enumerate(header.roles) if one == role)
    unknown = [at for at, role in enumerate(header.roles) if role == "unknown"]
    if not unknown or channels == unknown[-1:] or (options.columns and unknown[-1] in channels):
        return None
    stems = [words(layout.names[at]) for at in unknown]
    return None if stems[-1] and stems[-1] in stems[:-1] else unknown[-1]


def _label_merit(name: str, kind: str) -> tuple[bool, bool]:
    """A plain name before one such as the Myo's own ``pose``, then words before numbers."""
    return bool(re.search("label|class|gesture|restimulus", name, re.IGNORECASE)), kind == "text"


def _intact_rows(
    table: Floats, n_channels: int, reader: RowReader, layout: TableLayout, is_unfinished: bool
) -> tuple[int, list[str]]:
    """How many rows to keep, and the warnings about the others."""
    n_rows, n_skipped, warnings = len(table), reader.n_skipped, []
    is_cut = False
    if is_unfinished and reader.is_last_skipped:
        is_cut = bool(re.search(r"\d", reader.last_lines[-1]))
        n_skipped -= is_cut
    elif is_unfinished and len(reader.last_lines) > 20:
        # Many loggers leave off the last line end, so only a shorter last row is a sign.
        shapes = [
            (len(row), len(row[-1])) for row in map(layout.dialect.split, reader.last_lines) if row
        ]
        is_cut = shapes[-1] < min(shapes[:-1])
        n_rows -= is_cut
    while n_rows and np.isnan(table[n_rows - 1, :n_channels]).all():
        n_rows -= 1
    if is_cut:
        warnings.append(cut_short(n_rows))
    if n_skipped:
        warnings.append(
            f"lines that are no row of samples were left out: {n_skipped:,}, "
            f"the first being {reader.first_skipped[:60]!r}"
        )
    return n_rows, warnings


def _set_stamps(
    contents: Contents,
    stamps: Floats,
    header: TableHeader,
    layout: TableLayout,
    at: int,
    options: ReadOptions,
) -> None:
    contents.stamps_origin = f"the time stamps in {header.names[at]!r}"
    if layout.kinds[at] == "clock":
        contents.stamps_s = roles.past_midnight(stamps)
        return
    known_hz = options.rate_hz or contents.rate_hz
    name = f"{header.names[at]} {layout.units.get(at, '')}"
    unit_s, inferred = roles.time_unit(name, stamps, known_hz)
    contents.stamps_s = roles.unwrapped(stamps) * unit_s
    if inferred and not known_hz:
        contents.stamps_origin += f", taken as {inferred}"
    if inferred and not known_hz and unit_s != 1:
        contents.warnings.append(
            f"{header.names[at]!r} gives time with no unit, and was taken as {inferred}. "
            "If that is wrong, pass --rate HZ"
        )


def _codes(indices: Floats, cells: tuple[str, ...]) -> tuple[Floats, tuple[str, ...]]:
    """The codes and names of ``Classes``, from a column that was read as indices into ``cells``."""
    kinds = [kind_of(cell) for cell in cells]
    if "number" not in kinds:
        return indices, cells
    if {*kinds} <= {"number", "empty"} and not any(
        cell.casefold() in ("none", "null") for cell in cells
    ):
        values = np.array([*map(number, cells), np.nan])
        return values[np.nan_to_num(indices, nan=-1).astype(int)], ()
    pairs = zip(cells, kinds, strict=True)
    return indices, tuple(f"{number(one):.15g}" if kind == "number" else one for one, kind in pairs)


def _set_classes(
    contents: Contents,
    codes: Floats,
    words: tuple[str, ...],
    header: TableHeader,
    layout: TableLayout,
    at: int,
    is_channel: bool,
) -> bool:
    """Take the column as labels, if it is."""
    role, name = header.roles[at], header.names[at]
    if role == "text" and not 0 < len(words) <= min(_MOST_CLASSES, len(codes) / 10):
        return False
    # One word in every row is a gesture only in a last, unnamed column of a table: elsewhere it is
    # a device's name or a unit.
    is_word_column = isinstance(layout.dialect, Delimited) and name == f"column {len(header.names)}"
    if role == "text" and len(words) == 1 and (not is_word_column or _NO_LABEL.fullmatch(words[0])):
        return False
    if role == "marker" and not words and not np.nan_to_num(codes).any():
        return False
    if role == "unknown":
        if not roles.looks_like_labels(codes) or (not is_channel and np.ptp(codes) == 0):
            return False
        text = (
            f"{name!r} looks like labels, but may be a channel. "
            f"Pass --label-column {at + 1} or --label-column none"
        )
        contents.questions.append(
            Question("--label-column", text, "signal" if is_channel else "labels")
        )
    if role in ("unknown", "text"):
        contents.left_out[:] = [one for one in contents.left_out if one.name != name]
        contents.left_out.append(LeftOut(name, "labels"))
    contents.classes = Classes(codes, repr(name), words, is_zero_rest=role == "marker")
    return role == "unknown"
