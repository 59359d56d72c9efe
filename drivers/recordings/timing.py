"""Finds the rate from a file's time stamps, and puts its rows on an even grid.

Where a sample is missing, the value before is held.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.recordings.contents import (
    BLOCK_VALUES,
    Contents,
    Flags,
    Indices,
    check_filler,
    check_size,
)
from emgd.drivers.samples import Floats, check_rate

_SHORTEST_PAUSE_S = 0.1
"""The shortest step that may be a loss. A shorter one may be only the computer's delay."""
_LONGEST_PAUSE_S = 600.0
"""A longer step is a clock that was set, and is not filled."""
_CATCH_UP_S, _CATCH_UP_STALLS = 2.0, 10
"""Rows that were only held up arrive within these seconds, plus so many times the stall."""
_LARGEST_DRIFT_S = 0.5
"""How far the stamps may stray from an even grid before the rows are resampled."""
_RATE_TOLERANCE = 0.05

_Number = TypeVar("_Number", np.int64, np.float64)
LARGEST_VALUE = 1e15  # beyond any converter; the squares of damaged floats would overflow
_LONGEST_BRIDGE_S = 0.05
_LONGEST_BRIDGE_SAMPLES = 3


class Timing(NamedTuple):
    """How the rows lie in time."""

    rate_hz: float | None
    rate_origin: str
    places: Indices | None = None
    """(n_rows,) sample numbers, never falling; None if they are the row numbers."""
    stamps_s: Floats | None = None
    """(n_rows,) the file's, mended so that they never fall."""
    is_measured: bool = False
    """The rate is from the stamps."""


def find_timing(contents: Contents, given_rate_hz: float | None) -> Timing:
    """A given rate wins over a stated one, and that over the stamps. Adds to the warnings."""
    rate_hz, origin, warnings = contents.rate_hz, contents.rate_origin, contents.warnings
    if given_rate_hz is not None:
        if rate_hz and abs(given_rate_hz / rate_hz - 1) > 1e-3:
            warnings.append(f"--rate overrides the {rate_hz:g} Hz from {origin}")
        rate_hz, origin = given_rate_hz, "--rate"
    if rate_hz is not None:
        check_rate(rate_hz, origin)
    ticks = None if contents.counter is None else _counted_ticks(contents.counter)
    stamps_s = None if contents.stamps_s is None else _mended(contents.stamps_s)
    if stamps_s is None:
        return Timing(rate_hz, origin if rate_hz else "", None if ticks is None else _summed(ticks))

    places, period_s, late_s, pause_s = _fit_grid(np.diff(stamps_s), ticks, warnings)
    measured_hz, spread_s = float(f"{1 / period_s:.7g}"), float(np.ptp(late_s))
    is_measured = rate_hz is None
    if rate_hz is None:
        rate_hz, origin = measured_hz, contents.stamps_origin
        check_rate(rate_hz, origin)
        late_s = np.where(_were_held_up(late_s, period_s), np.quantile(late_s, 0.2), late_s)
        drift_s = _drift(late_s, int(max(_CATCH_UP_S, pause_s) * rate_hz))
        if np.ptp(drift_s) > max(_LARGEST_DRIFT_S, 2 * pause_s):
            drift_s = _drift(late_s, int(5 * pause_s * rate_hz) + 1)
            shifts = np.rint((drift_s - drift_s[0]) * rate_hz).astype(np.int64)
            places, spread_s = np.maximum.accumulate(places + shifts), 0.0
            warnings.append(
                f"the rate wanders, so the rows were resampled to {rate_hz:g} Hz. "
                "If the device sampled evenly and only the stamps are off, pass --rate HZ"
            )
    elif abs(measured_hz / rate_hz - 1) > _RATE_TOLERANCE:
        warnings.append(
            f"{measured_hz:g} Hz follows from {contents.stamps_origin}, but {rate_hz:g} Hz from "
            f"{origin}, which was used. Pass --rate HZ if that is wrong"
        )
    if spread_s > period_s:
        warnings.append(
            f"the time stamps are uneven, by up to {1000 * spread_s:,.1f} ms; the samples are "
            "taken as evenly spaced"
        )
    return Timing(rate_hz, origin, places, np.maximum.accumulate(stamps_s), is_measured)


def is_even_between(pauses_s: Floats, rate_hz: float) -> bool:
    """Each pause between blocks of samples is either none, or a gap that is filled as it is."""
    shortest_s = max(2 * _SHORTEST_PAUSE_S, 5 / rate_hz)
    is_gap = (pauses_s > shortest_s) & (pauses_s < _LONGEST_PAUSE_S - 1 / rate_hz)
    return bool((is_gap | (np.abs(pauses_s) * rate_hz < 0.1)).all())


def _fit_grid(
    steps_s: Floats, ticks: Indices | None, warnings: list[str]
) -> tuple[Indices, float, Floats, float]:
    """Each row's place, the period, how late each stamp is, and the shortest step that is long."""
    usual_s = float(np.median(steps_s[steps_s > 0]))
    pause_s = min(max(_SHORTEST_PAUSE_S, 4.5 * usual_s), _LONGEST_PAUSE_S)
    is_jump = (steps_s < -pause_s) | (steps_s > _LONGEST_PAUSE_S)
    if is_jump.any():
        warnings.append(
            f"the clock jumps by {steps_s[is_jump][0]:+,.1f} s after sample "
            f"{is_jump.argmax() + 1:,} ({is_jump.sum():,} in all). A short gap stands for each "
            "jump, so later times differ from the file's"
        )
        steps_s[is_jump] = 2 * pause_s
    if ticks is None:
        ticks = _clocked_ticks(steps_s, steps_s <= pause_s, usual_s)
    period_s = _rough_period_s(steps_s, ticks, pause_s)
    lost_s = _losses(steps_s, ticks, period_s, pause_s)
    is_kept = lost_s == 0
    places, elapsed_s = _summed(ticks[is_kept]), _summed(steps_s[is_kept])
    for _ in range(2):
        is_prompt = ~_were_held_up(elapsed_s - places * period_s, period_s)
        period_s = _slope(places[is_prompt], elapsed_s[is_prompt])
    places = _summed(ticks + np.rint(lost_s / period_s).astype(np.int64))
    return places, period_s, _summed(steps_s) - places * period_s, pause_s


def _rough_period_s(steps_s: Floats, ticks: Indices, pause_s: float) -> float:
    """The usual slope of the stamps over a few seconds, which bursts and gaps hardly move."""
    # Rows that waited in a buffer share the first stamp.
    n_bunched = int(np.argmax(np.cumsum(steps_s) > pause_s))
    if len(steps_s) // 4 < n_bunched < len(steps_s) - 10:
        steps_s, ticks = steps_s[n_bunched:], ticks[n_bunched:]
    elapsed_s, places = _summed(steps_s), _summed(ticks)
    lag = int(np.clip(_CATCH_UP_S * len(ticks) / max(elapsed_s[-1], 1e-9), 1, len(ticks) // 4 + 1))
    slopes_s = (elapsed_s[lag:] - elapsed_s[:-lag]) / (places[lag:] - places[:-lag])
    mean_s = float(steps_s[steps_s <= pause_s].sum() / places[-1])
    slopes_s = slopes_s[slopes_s > max(mean_s / 4, 0)]  # not those of rows that left a buffer
    if not len(slopes_s):
        return max(mean_s, 1e-9)
    # Bursts make the slopes flip between two values, and gaps make a few far steeper.
    middle_s = np.quantile(slopes_s, 0.5, method="lower")
    is_usual = np.abs(slopes_s - middle_s) <= 0.25 * middle_s
    is_exact = np.abs(slopes_s - middle_s) <= 0.01 * middle_s
    is_bursty = np.median(steps_s) < middle_s / 4 and mean_s < middle_s / 4
    is_steady = is_exact.sum() > 0.6 * is_usual.sum() and not is_bursty
    return float(slopes_s[is_exact if is_steady else is_usual].mean())


def _were_held_up(late_s: Floats, period_s: float) -> Flags:
    """The rows that came far later than most, and after which the others caught up again."""
    low_s, usual_s = np.quantile(late_s, [0.02, 0.3])
    limit_s = usual_s + 4 * (usual_s - low_s) + period_s / 2
    is_caught_up = np.minimum.accumulate(late_s[::-1])[::-1] <= limit_s
    return np.asarray((late_s > limit_s) & is_caught_up)


def _losses(steps_s: Floats, ticks: Indices, period_s: float, pause_s: float) -> Floats:
    """The time lost in each step.

    After a stall or between bursts the rows catch up with the clock; after a loss they stay behind.
    """
    elapsed_s, places = _summed(steps_s), _summed(ticks)
    late_s = elapsed_s - places * period_s
    n_near = int(max(_CATCH_UP_S, pause_s) / max(period_s, 1e-6)) + 1
    after_pauses = (np.flatnonzero(steps_s > pause_s) + 1).tolist()
    n_most = max(n_near, 100_000_000 // (len(after_pauses) + 1))  # bounds the work
    lost_s, since = np.zeros(len(steps_s)), 0
    for row in after_pauses:
        n_ahead = n_near + min(int(_CATCH_UP_STALLS * steps_s[row - 1] / period_s), n_most)
        behind_s = late_s[row:][:n_ahead].min() - late_s[since:row][-n_near:].min()
        is_last_burst = elapsed_s[-1] - elapsed_s[row] < (places[-1] - places[row]) * period_s / 2
        if behind_s > steps_s[row - 1] / 2 and not is_last_burst:
            lost_s[row - 1], since = behind_s, row
    return lost_s


def _slope(places: Indices, elapsed_s: Floats) -> float:
    """By least squares: the first and last stamp alone may each be a whole burst off."""
    centred = places - places.mean()
    return max(float(centred @ elapsed_s / max(centred @ centred, 1e-9)), 1e-9)


def _drift(late_s: Floats, n_window: int) -> Floats:
    """The slow part of ``late_s``. A stamp can be late but never early, so its floor tells."""
    firsts = np.arange(0, len(late_s), n_window)
    middles = firsts + (np.diff(firsts, append=len(late_s)) - 1) / 2
    return np.interp(np.arange(len(late_s)), middles, np.minimum.reduceat(late_s, firsts))


def _summed(steps: NDArray[_Number]) -> NDArray[_Number]:
    return np.concatenate([np.zeros(1, steps.dtype), np.cumsum(steps)])


def _mended(stamps_s: Floats) -> Floats | None:
    """With missing and stray stamps interpolated; None if time does not pass."""
    is_sound = np.abs(stamps_s) < 1e12
    before, own, after = stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]
    is_off = np.maximum(before - own, own - after) > _SHORTEST_PAUSE_S
    is_sound[1:-1] &= ~(is_off & (before <= after))
    if len(stamps_s) > 2 and stamps_s[0] == 0 and stamps_s[1] > 1e6:  # a first row of zeros
        is_sound[0] = False
    rows = np.flatnonzero(is_sound)
    if len(rows) < 2:
        return None
    if len(rows) < len(stamps_s):
        stamps_s = np.interp(np.arange(len(stamps_s)), rows, stamps_s[rows])
    steps_s = np.diff(stamps_s)
    return stamps_s if np.sum(steps_s > 1e-9) > 2 * np.sum(steps_s < 0) else None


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
    is_on_grid = np.abs(periods - whole) < 0.2
    if np.sum(~is_on_grid) <= 2 + len(whole) / 500 and whole.sum() < (1 + _RATE_TOLERANCE) * len(
        whole
    ):
        ticks[is_short] = np.where(is_on_grid, whole, 1)
    return ticks


def hold_missing(samples: Floats) -> Flags:
    """Mend (n_rows, n_channels) in place, and tell which (n_rows,) lacked a value."""
    is_missing = np.zeros(len(samples), bool)
    if samples.min() > -LARGEST_VALUE and samples.max() < LARGEST_VALUE:
        return is_missing
    for channel in samples.T:
        is_sound = np.abs(channel) < LARGEST_VALUE
        if not is_sound.all():
            rows = np.where(is_sound, np.arange(len(channel)), is_sound.argmax())
            channel[:] = channel[np.maximum.accumulate(rows)] if is_sound.any() else 0
            is_missing |= ~is_sound
    return is_missing


def spread(samples: Floats, is_missing: Flags, places: Indices) -> tuple[Floats, Flags]:
    """Move each row to its place. Returns the samples, and which of them are filler."""
    n_samples, n_channels = int(places[-1]) + 1, samples.shape[1]
    drops_rows = bool((places[1:] == places[:-1]).any())
    if n_samples == len(samples) and not drops_rows:
        return samples, is_missing
    check_size(n_samples, n_channels)
    check_filler(n_samples - len(samples), n_channels)
    is_filler = np.ones(n_samples, bool)
    is_filler[places] = is_missing
    rows = np.searchsorted(places, np.arange(n_samples), "right") - 1
    if drops_rows or not (samples.flags.owndata and samples.flags.c_contiguous):
        return samples[rows], is_filler
    # Rows only move later, so working from the end needs no second copy.
    samples.resize((n_samples, n_channels), refcheck=False)
    n_block = BLOCK_VALUES // n_channels
    for first in reversed(range(0, n_samples, n_block)):
        samples[first : first + n_block] = samples[rows[first : first + n_block]]
    return samples, is_filler


def long_runs(is_filler: Flags, rate_hz: float | None) -> list[tuple[int, int]]:
    """The (first, stop) of each run of filler that is too long to pass for signal."""
    edges = np.flatnonzero(np.diff(is_filler, prepend=False, append=False)).reshape(-1, 2)
    n_bridged = max(_LONGEST_BRIDGE_S * (rate_hz or 0), _LONGEST_BRIDGE_SAMPLES)
    return [(first, stop) for first, stop in edges[np.diff(edges)[:, 0] > n_bridged].tolist()]


def joined(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """In order, with those that touch or overlap made one."""
    result: list[tuple[int, int]] = []
    for first, stop in sorted(runs):
        if result and first <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        else:
            result.append((first, stop))
    return result
