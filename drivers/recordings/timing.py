"""Finds the rate from a file's time stamps, and each row's place on an even grid."""

from typing import NamedTuple

import numpy as np

from emgd.drivers.recordings.contents import Contents, Flags, Floats, Indices
from emgd.drivers.recordings.limits import check_rate

_SHORTEST_PAUSE_S = 0.1  # below this, a late stamp may be only the computer's delay
_LONGEST_PAUSE_S = 600.0
_CATCH_UP_S = 2.0  # rows that were merely held up have arrived by then
_LARGEST_SHIFT_S = 0.5
_RATE_TOLERANCE = 0.05


class Timing(NamedTuple):
    """How the rows lie in time."""

    rate_hz: float | None
    rate_origin: str
    places: Indices | None = None
    """(n_rows,) sample numbers, never falling; None if they are the row numbers."""
    stamps_s: Floats | None = None
    """(n_rows,) the file's, mended so that they never fall."""


def find_timing(contents: Contents, given_rate_hz: float | None) -> Timing:
    """A given rate wins over a stated one, and that over the stamps. Adds to the warnings."""
    rate_hz, origin = contents.rate_hz, contents.rate_origin
    if given_rate_hz is not None:
        if rate_hz and abs(given_rate_hz / rate_hz - 1) > 1e-3:
            contents.warnings.append(f"--rate overrides the {rate_hz:g} Hz from {origin}")
        rate_hz, origin = given_rate_hz, "--rate"
    if rate_hz is not None:
        check_rate(rate_hz, origin)
    ticks = None if contents.counter is None else _counted_ticks(contents.counter)
    steps_s = None if contents.stamps_s is None else _steps(contents.stamps_s)
    if contents.stamps_s is None or steps_s is None:
        return Timing(rate_hz, origin if rate_hz else "", None if ticks is None else _summed(ticks))

    usual_s = float(np.median(steps_s[steps_s > 0]))
    pause_s = max(_SHORTEST_PAUSE_S, 4.5 * usual_s)
    is_jump = (steps_s < -pause_s) | (steps_s > max(_LONGEST_PAUSE_S, pause_s))
    if is_jump.any():
        contents.warnings.append(
            f"the clock jumps by {steps_s[is_jump][0]:+,.1f} s after sample "
            f"{is_jump.argmax() + 1:,} ({is_jump.sum():,} in all). A short gap stands for each "
            "jump, so later times differ from the file's"
        )
        steps_s[is_jump] = 2 * pause_s
    is_short = steps_s <= pause_s
    if ticks is None:
        ticks = _clocked_ticks(steps_s, is_short, usual_s)
    elapsed_s = np.concatenate([[0], np.cumsum(steps_s)])
    period_s = _fill_pauses(ticks, steps_s, is_short, elapsed_s, pause_s)
    places = _summed(ticks)

    measured_hz = float(f"{1 / period_s:.7g}")
    shift_s = float(np.ptp(elapsed_s - places * period_s))
    if rate_hz is None:
        rate_hz, origin = measured_hz, contents.stamps_origin
        check_rate(rate_hz, origin)
        if shift_s > max(_LARGEST_SHIFT_S, 2 * pause_s):
            places = _follow_wander(places, elapsed_s * rate_hz, 10 * pause_s * rate_hz)
            contents.warnings.append(
                f"the rate wanders, so the rows were resampled to their mean of {rate_hz:g} Hz. "
                "If the device sampled evenly and only the stamps are off, pass --rate HZ"
            )
            shift_s = 0.0
    elif abs(measured_hz / rate_hz - 1) > _RATE_TOLERANCE:
        contents.warnings.append(
            f"{measured_hz:g} Hz follows from {contents.stamps_origin}, but {rate_hz:g} Hz from "
            f"{origin}, which was used. Pass --rate HZ if that is wrong"
        )
    if shift_s > period_s:
        contents.warnings.append(
            f"the time stamps are uneven, by up to {1000 * shift_s:,.1f} ms; the samples are taken "
            "as evenly spaced"
        )
    first_s = contents.stamps_s[np.isfinite(contents.stamps_s).argmax()]
    stamps_s = first_s + np.maximum.accumulate(elapsed_s)
    if is_jump.any():  # markers still go by the file's own clock
        stamps_s = np.fmax.accumulate(np.nan_to_num(contents.stamps_s, nan=first_s))
    return Timing(rate_hz, origin, places, stamps_s)


def _follow_wander(places: Indices, stamped: Floats, n_smoothed: float) -> Indices:
    """Move ``places`` by the trend of their distance from the ``stamped`` ones, not its jitter."""
    firsts = np.arange(0, len(places), int(n_smoothed) + 1)
    n_rows = np.diff(firsts, append=len(places))
    trend = np.add.reduceat(stamped - places, firsts) / n_rows
    shifts = np.interp(np.arange(len(places)), firsts + (n_rows - 1) / 2, trend)
    return np.maximum.accumulate(places + np.rint(shifts - shifts[0]).astype(np.int64))


def _summed(ticks: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(ticks)])


def _steps(stamps_s: Floats) -> Floats | None:
    """From each row to the next, past missing and stray stamps; None if time does not pass."""
    is_sound = np.abs(stamps_s) < 1e12
    stamps_s = np.where(is_sound, stamps_s, np.nan)
    before, own, after = stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]
    is_sound[1:-1] &= ~((before <= after) & ((own < before) | (own > after)))
    if len(stamps_s) > 2 and stamps_s[0] == 0 and stamps_s[1] > 1e6:  # a blank first row
        is_sound[0] = False
    rows = np.flatnonzero(is_sound)
    if len(rows) < 2:
        return None
    if len(rows) < len(stamps_s):
        stamps_s = np.interp(np.arange(len(stamps_s)), rows, stamps_s[rows])
    steps_s = np.diff(stamps_s)
    return steps_s if np.sum(steps_s > 1e-9) > 2 * np.sum(steps_s < 0) else None


def _counted_ticks(counter: Floats) -> Indices | None:
    """Sample periods from each row to the next; None if ``counter`` does not count evenly."""
    if len(counter) < 3 or not (np.abs(counter) < 1e15).all():
        return None
    steps = np.diff(counter)
    usual = float(np.median(steps))
    if usual < 1 or np.mean(steps == usual) < 0.8:
        return None
    ticks = np.rint(steps % (np.ptp(counter) + usual) / usual).astype(np.int64)
    # A counter that starts again, or repeats, says nothing about loss.
    ticks[(ticks < 1) | ((steps < 0) & (ticks > np.ptp(counter) / usual / 2))] = 1
    return ticks if ticks.sum() < 2 * len(ticks) else None


def _clocked_ticks(steps_s: Floats, is_short: Flags, usual_s: float) -> Indices:
    """Stamps from the device's own clock lie on a grid, and a skipped place is a lost sample."""
    ticks = np.ones(len(steps_s), np.int64)
    periods = steps_s[is_short] / usual_s
    whole = np.maximum(np.rint(periods), 1)
    if np.abs(periods - whole).max() < 0.2 and whole.mean() < 1 + _RATE_TOLERANCE:
        ticks[is_short] = whole
    return ticks


def _fill_pauses(
    ticks: Indices, steps_s: Floats, is_short: Flags, elapsed_s: Floats, pause_s: float
) -> float:
    """Add to ``ticks`` what was lost in long steps, and return the sample period.

    After a stall the rows catch up with the clock, and after a loss they stay behind it.
    """
    places, is_kept = _summed(ticks), is_short.copy()
    period_s = max(float(steps_s[is_short].sum() / ticks[is_short].sum()), 1e-9)
    long_steps = np.flatnonzero(~is_short)
    n_near = int(min(max(_CATCH_UP_S, pause_s) / period_s, 20_000)) + 1
    late_s = elapsed_s - places * period_s
    firsts = np.maximum(long_steps - n_near, np.concatenate([[0], long_steps + 1])[:-1])
    stops = np.minimum(long_steps + 1 + n_near, np.append(long_steps + 1, len(late_s))[1:])
    lost_s = np.zeros(len(long_steps))
    for at, (first, row, stop) in enumerate(zip(firsts, long_steps + 1, stops, strict=True)):
        lost_s[at] = late_s[row:stop].min() - late_s[first:row].min()
    is_loss = lost_s > pause_s / 2
    is_kept[long_steps[~is_loss]] = True
    period_s = max(float(steps_s[is_kept].sum() / ticks[is_kept].sum()), 1e-9)
    ticks[long_steps[is_loss]] += np.rint(lost_s[is_loss] / period_s).astype(np.int64)
    return period_s
