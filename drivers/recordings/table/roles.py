"""Tells from their values which columns are time, counters and labels."""

import re

import numpy as np

from emgd.drivers.recordings.columns import find_column
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.table.conventions import TableHeader
from emgd.drivers.recordings.table.layout import TableLayout
from emgd.drivers.samples import Floats
from emgd.drivers.text.clocks import is_clock, wrap_modulus
from emgd.drivers.text.names import Role, may_be_signal, words

_FEWEST_ROWS = 10  # fewer may rise by chance
_UNITS_S = {
    "s|secs?|seconds?": 1.0,
    "ms|msec|millis|milliseconds?": 1e-3,
    "us|usec|micros|microseconds?": 1e-6,
    "ns|nanos|nanoseconds?": 1e-9,
}
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_CLOCK_ROWS = 500
_MOST_WRAPS = 100_000
_DAY_S = 86_400


def settle_roles(
    header: TableHeader, layout: TableLayout, head: Floats, options: ReadOptions
) -> None:
    """Correct what the names suggest by the first rows (n_rows, n_columns), then by the options."""
    roles = header.roles
    for at, kind in enumerate(layout.kinds):
        values = head[np.isfinite(head[:, at]), at]
        if kind == "clock":
            roles[at] = "time"
        elif kind == "number":
            rate_hz = options.rate_hz or header.rate_hz
            roles[at] = _role_by_values(roles[at], header.names[at], values, at, rate_hz)
        elif roles[at] == "time":
            roles[at] = (
                "unreadable time"
                if kind == "text" and "date" not in words(header.names[at])
                else "unused"
            )
        elif roles[at] not in ("label", "marker", "motion", "status"):
            roles[at] = "text" if kind == "text" else "empty"
    numbers = [at for at, kind in enumerate(layout.kinds) if kind == "number"]
    if len(numbers) == 1 and (len(roles) == 1 or not layout.names[numbers[0]]):
        # The line above it was a greeting, or the signal is a ramp.
        roles[numbers[0]] = "unknown"
    given: list[tuple[str | None, str, tuple[Role, ...]]] = [
        (options.time_column, "--time-column", ("time",)),
        (options.label_column, "--label-column", ("label", "marker")),
    ]
    for word, option, kinds in given:
        if word is not None:
            for at, role in enumerate(roles):
                if role in kinds:
                    is_signal = at in numbers and not layout.names[at] and word == NONE
                    roles[at] = "unknown" if is_signal else "unused"
            if word != NONE:
                roles[find_column(word, header.names, option)] = kinds[0]


def _role_by_values(
    role: Role, name: str, values: Floats, column: int, rate_hz: float | None
) -> Role:
    if len(values) < _FEWEST_ROWS:
        return role
    steps = np.diff(values)
    n_rises, n_falls = np.sum(steps > 0), np.sum(steps < 0)
    if role in ("unknown", "other", "axis"):
        is_epoch = np.median(values) > 1e9
        is_rising = n_rises > 50 * n_falls and n_rises > 1
        if is_epoch and is_rising:
            return "time"
        if is_clock(values[:_CLOCK_ROWS].tolist(), rate_hz) and n_falls < len(steps) / 7:
            return "counter" if np.mean(steps == 1) > 0.8 else "time"
        if column < 2 and np.mean(steps == 1) > 0.8:
            return "counter"
        return "time" if is_rising and _are_stamps(values, column, rate_hz) else role
    # "Muscle activity" and "sample" may be the signal itself.
    is_noisy = min(n_rises, n_falls) > 0.15 * len(steps)
    if (role == "label" or may_be_signal(name, role)) and is_noisy and len(np.unique(values)) > 20:
        return "unknown"
    return "emg" if is_noisy and role in ("time", "status") and "emg" in words(name) else role


def _are_stamps(values: Floats, column: int, rate_hz: float | None) -> bool:
    """Whether values that rise unevenly are a computer's stamps, and no slowly rising signal."""
    steps, n_lag = np.diff(values), len(values) // 8 + 1
    advances = (values[n_lag:] - values[:-n_lag]) / n_lag
    low, usual, high = np.quantile(advances, [0.2, 0.5, 0.8])
    if usual <= 0 or np.mean(steps > 0) < (0.2 if column < 2 else 0.03):
        return False
    if rate_hz and min(abs(np.log(usual * rate_hz * unit_s)) for unit_s in _UNIT_NAMES) > 0.3:
        return column == 0 and bool((steps > 0).all()) and high < 1.1 * low  # --rate may be wrong
    if column == 0:
        return bool(high < 3 * low or (steps > 0).all())
    return len(values) > 5 * _FEWEST_ROWS and bool(high < 1.25 * low)


def unwrapped(stamps: Floats) -> Floats:
    """A clock such as ``micros()``, which wraps round, as one that goes on."""
    steps = np.diff(stamps)
    falls = np.flatnonzero(steps < 0)
    if not 0 < len(falls) < min(len(steps) / 7, _MOST_WRAPS) or not (steps > 0).any():
        return stamps
    period, wraps = float(np.median(steps[steps > 0])), np.zeros(len(stamps))
    for at in falls.tolist():
        modulus = wrap_modulus(stamps[at], stamps[at + 1], period)
        # Time that starts anew for each trial ends near a round number too.
        if modulus and modulus >= 256 and (np.log2(modulus) % 1 == 0 or len(falls) > 20):
            wraps[at + 1] = modulus
    return stamps + np.cumsum(wraps)


def looks_like_labels(values: Floats) -> bool:
    """Small whole numbers that each stay for many rows."""
    values = values[np.isfinite(values)]
    if len(values) < 2 * _FEWEST_ROWS or not np.isin(values, np.arange(-1, 256)).all():
        return False
    edges = np.flatnonzero(np.diff(values, prepend=np.inf, append=np.inf))
    return bool(np.median(np.diff(edges)) >= _FEWEST_ROWS and (len(edges) > 2 or values[0] < 100))


def past_midnight(clock_s: Floats) -> Floats:
    """Times of day as a clock that goes on."""
    has_wrapped = np.diff(clock_s, prepend=clock_s[:1]) < -0.9 * _DAY_S
    return np.asarray(clock_s + _DAY_S * np.cumsum(has_wrapped))


def time_unit(name: str, stamps: Floats, rate_hz: float | None) -> tuple[float, str]:
    """Seconds per unit of a time column, and the unit's name if it had to be inferred."""
    for pattern, unit_s in _UNITS_S.items():
        if any(re.fullmatch(pattern, word) for word in words(name)):
            return unit_s, ""
    stamps = stamps[np.isfinite(stamps)][:100_000]
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return 1.0, ""
    # Over many rows, since within a burst the stamps may lie a thousand times closer.
    n_lag = min(len(stamps) // 4, 256) or 1
    step = np.median(stamps[n_lag:] - stamps[:-n_lag]) / n_lag
    step = step if step > 0 else steps[steps > 0].mean()
    units_s = np.array(list(_UNIT_NAMES))
    is_a_date = (np.median(stamps) * units_s > 1e9) & (np.median(stamps) * units_s < 4e9)
    # The units lie a thousandfold apart, and EMG is sampled at about 10 Hz to 10 kHz.
    misfits = np.abs(np.log(np.abs(step) * units_s * (rate_hz or 290)))
    if is_a_date.any() and misfits[is_a_date][0] < np.log(1000):
        return float(units_s[is_a_date][0]), ""
    unit_s = float(units_s[misfits.argmin()])
    return unit_s, _UNIT_NAMES[unit_s]
