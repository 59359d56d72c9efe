"""From named arrays to a recording: the one path for MATLAB, NumPy and HDF5 files."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import Contents, LeftOut, NoRecordingError, check_size
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.table.read import TableColumn, read_columns
from emgd.drivers.samples import MAX_CHANNELS, Floats
from emgd.drivers.text.names import Role, natural_order, role_of

MAX_VARIABLES = 10_000

_RATE = re.compile(
    r"frequency|fs|sf|sr|sfreq|srate|rate|(emg_?)?(fs|sampl(e|ing)_?(rate|freq\w*))(_?hz)?"
)
_CHANNEL_NAMES = re.compile(r"(ch(an(nel)?)?|col(umn)?)_?(s|names?|labels?)|labels?|muscles")
_CLASS_NAMES = re.compile(r"(class|label|gesture)_?names|classes|gestures")
_NINAPRO_LABELS = ("restimulus", "stimulus")  # the first is corrected to when the muscles moved


class Variable(NamedTuple):
    """An array of numbers or of texts, which is loaded only if it is needed."""

    name: str
    """A field of a struct is ``struct.field``."""
    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    is_text: bool = False

    @classmethod
    def of(cls, name: str, values: NDArray[Any]) -> "Variable":
        return cls(name, values.shape, lambda: values, values.dtype.kind in "SU")

    @property
    def key(self) -> str:
        """Its own name, in lower case."""
        return self.name.rpartition(".")[2].casefold()

    @property
    def axes(self) -> tuple[int, ...]:
        """The lengths of its axes, without those of 1."""
        return tuple(length for length in self.shape if length != 1)

    def texts(self) -> list[str]:
        values = self.load().ravel().tolist()
        return [
            (one.decode(errors="replace") if isinstance(one, bytes) else str(one)).strip()
            for one in values
        ]


def scalar(variables: Sequence[Variable], key: str) -> float | None:
    """The number of that name, which may have been saved as a text such as ``003``."""
    for variable in variables:
        if variable.key == key and not variable.axes:
            try:
                value = float(variable.texts()[0])
            except ValueError:
                continue
            return value if math.isfinite(value) else None
    return None


def read_variables(
    format_name: str, variables: Sequence[Variable], options: ReadOptions
) -> Contents:
    """The signal and the vectors beside it are read as the columns of one table."""
    signals = _choose_signal(variables, options)
    table = [column for one in signals for column in _columns(one, variables, len(signals) == 1)]
    n_rows, used = len(table[0].values), list(signals)
    for variable in _companions(variables, signals, n_rows, options):
        try:
            table.append(_companion_column(variable, variables, n_rows))
        except (OSError, ValueError, TypeError):  # cut short or damaged; the signal is whole
            continue
        used.append(variable)
    rates = [(scalar([one], one.key), one) for one in variables if _RATE.fullmatch(one.key)]
    rate_hz, rate = next((pair for pair in rates if pair[0]), (None, None))
    contents = read_columns(format_name, table, rate_hz, options)
    if rate:
        contents.rate_origin = f"the variable {rate.name!r}"
    if contents.classes and contents.classes.origin.strip("'").casefold().endswith(_NINAPRO_LABELS):
        contents.classes = contents.classes._replace(is_zero_rest=True)
    contents.left_out += [
        LeftOut(one.name, "another variable")
        for one in variables
        if one.axes and not one.is_text and one not in used
    ]
    return contents


def _choose_signal(variables: Sequence[Variable], options: ReadOptions) -> list[Variable]:
    """One matrix, or several vectors of one length."""
    arrays = [one for one in variables if one.axes and all(one.axes) and not one.is_text]
    if not arrays:
        raise NoRecordingError(
            "it holds no array of numbers. Save the signal as a plain matrix named emg, with one "
            "column a channel"
        )
    if options.variable:
        names = [one.name for one in arrays]
        keys = [one.key for one in arrays]
        is_key = keys.count(options.variable.casefold()) == 1
        return [
            arrays[columns.find_column(options.variable, keys if is_key else names, "--variable")]
        ]
    plausible = [one for one in arrays if role_of(one.key) in ("emg", "unknown", "other", "axis")]
    n_longest = max((max(one.axes) for one in plausible), default=0)
    for found in (
        [one for one in arrays if one.key == "emg"],
        [one for one in arrays if one.key == "data"],
        [
            one
            for one in plausible
            if "emg" in one.name.casefold() and max(one.axes) > n_longest / 50
        ],
        [one for one in plausible if one.key in ("x", "signal", "signals") and len(one.axes) > 1],
        [one for one in plausible if max(one.axes) > n_longest / 50],
    ):
        stems = {
            (one.axes, re.sub(r"\d+", "", one.name) if "emg" not in one.name.casefold() else "")
            for one in found
        }
        if len(found) == 1 or (len(stems) == 1 and len(found[0].axes) == 1):
            return sorted(found, key=lambda one: natural_order(one.name))
    raise DriverError(
        f"none of its variables ({columns.listed([one.name for one in arrays])}) is clearly the "
        "signal. Name that with --variable"
    )


def _columns(signal: Variable, variables: Sequence[Variable], is_alone: bool) -> list[TableColumn]:
    if len(signal.axes) > 2:
        raise DriverError(
            f"{signal.name!r} has the shape {signal.shape}, so it holds windows or trials. Save "
            "each recording as a matrix, with one column a channel"
        )
    n_rows = max(signal.axes)
    check_size(n_rows, math.prod(signal.axes) // n_rows)
    values = signal.load()
    if values.dtype.kind not in "biuf":
        raise DriverError(f"{signal.name!r} holds no real numbers. Save the signal itself")
    values = values.reshape(signal.axes[0], -1)
    values = values.T if len(values) < n_rows else values
    names = list(columns.numbered(values.shape[1])) if is_alone else [signal.name]
    # A matrix that is not called EMG may hold a clock or labels too, as a table does.
    role: Role | None = "emg" if "emg" in signal.name.casefold() or not is_alone else "unknown"
    for one in variables:
        is_list = one.is_text and math.prod(one.shape) == len(names) <= MAX_CHANNELS
        if is_alone and is_list and _CHANNEL_NAMES.fullmatch(one.key) and len(names) > 1:
            names, role = one.texts(), None
    return [TableColumn(name, values[:, at], role) for at, name in enumerate(names)]


def _companions(
    variables: Sequence[Variable], signals: list[Variable], n_rows: int, options: ReadOptions
) -> list[Variable]:
    """The vectors that may be time or labels, with the best labels first."""
    # In some of Ninapro's files the labels end a few samples before the signal.
    vectors = [
        one
        for one in variables
        if len(one.axes) == 1 and abs(one.axes[0] - n_rows) <= n_rows / 100 and one not in signals
    ]
    if {options.label_column, options.time_column} - {None, NONE}:
        return vectors
    wanted = [one for one in vectors if role_of(one.key) in ("time", "label") or one.key == "y"]
    return sorted(wanted, key=lambda one: one.key != _NINAPRO_LABELS[0])


def _companion_column(
    variable: Variable, variables: Sequence[Variable], n_rows: int
) -> TableColumn:
    role = "label" if variable.key == "y" else role_of(variable.key)
    words: list[str] = []
    values: Floats
    if variable.is_text:
        distinct, indices = np.unique(variable.texts(), return_inverse=True)
        values, words, role = indices.astype(float), distinct.tolist(), "label"
    else:
        raw = variable.load().ravel()
        values = (
            (raw - raw[0]) / np.timedelta64(1, "s") if raw.dtype.kind in "mM" else raw.astype(float)
        )
        for one in variables:
            if role == "label" and one.is_text and _CLASS_NAMES.fullmatch(one.key):
                names = one.texts()
                # Only a list that the codes use from end to end tells where they count from.
                if np.ptp(values) + 1 == len(names) and values.min() in (0, 1):
                    values, words = values - values.min(), names
    values = np.pad(values[:n_rows], (0, max(n_rows - len(values), 0)), constant_values=np.nan)
    role = role if role in ("time", "label") else "unused"
    return TableColumn(
        variable.key if variable.key != variable.name.casefold() else variable.name,
        values,
        role,
        tuple(words),
    )
