"""Tells a sketch's clock or counter from its signals, and counts lost samples by it."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median_low

from emgd.drivers.text.names import Role

_FEWEST_VALUES = 8
"""Fewer values may rise evenly by chance."""
_SHORTEST_CYCLE = 8
"""The fewest values from one wrap of a counter to the next."""
_LONGEST_STILL = 24
"""Lines with the same ``millis()``: enough for 20 kHz."""
_SLOWEST_SPEED = 500
"""Units a second. Milliseconds run at 1000, and a measured rate may be half the true one."""
_LONGEST_STEP = 32
"""In periods. A longer jump may be a damaged line, so the next line must confirm it."""
_MOST_DOUBT = 16
"""Each odd step adds 2 and each even one takes 1. Above this, the clock is judged anew."""


def may_be_clock(values: Sequence[float]) -> bool:
    """False as soon as a column's first values rule a clock out."""
    falls = [at for at, (old, new) in enumerate(pairwise(values)) if new < old]
    if any(later - earlier < _SHORTEST_CYCLE for earlier, later in pairwise(falls)):
        return False
    if len(values) > _LONGEST_STILL and len(set(values[-_LONGEST_STILL:])) == 1:
        return False
    return all(_may_wrap(values[at], values[at + 1]) for at in falls)


def is_clock(values: Sequence[float], rate_hz: float | None = None) -> bool:
    """They rise as evenly as only a clock or a counter does, perhaps wrapping round.

    Given the rate, they must also count samples, or keep pace with time in a usual unit.
    """
    if len(values) < _FEWEST_VALUES or not may_be_clock(values):
        return False
    steps = _rises(values)
    usual, is_whole = median_low(steps), all(value % 1 == 0 for value in values)
    unit = 1.0 if is_whole else min((step for step in steps if step > 1e-9), default=0.0)
    slack = max(usual / 2, 1.001 * unit if is_whole or not usual else 0)
    even = [step for step in steps if abs(step - usual) <= slack]
    if sum(even) <= 0:
        return False
    speed = (rate_hz or 0) * fmean(even)
    if is_whole and 800 < speed < 1250 and min(steps) > 0:  # millis(), in a loop of any pace
        return True
    is_counter = is_whole and steps.count(1) >= 0.8 * len(steps) and min(steps) > 0
    is_seconds = not is_whole and 0.5 < speed < 2
    if rate_hz and speed < _SLOWEST_SPEED and not (is_counter or is_seconds):
        return False
    # A muscle's level speeds up or levels off, so its thirds rise by different amounts.
    n_third = len(even) // 3
    rises = [sum(even[at * n_third :][:n_third]) for at in range(3)]
    is_straight = min(rises) > 0 and max(rises) <= 1.15 * min(rises) + 2 * unit * is_whole
    return len(even) >= 0.8 * len(steps) and is_straight and (usual > 0 or min(rises) > unit)


def wrap_modulus(old: float, new: float, period: float) -> float | None:
    """The range of a clock that fell from ``old`` to ``new``, or None if that was no wrap."""
    span = 2 * max(old, -new) if new < 0 else old - min(new, 1)
    if span <= 0 or not _may_wrap(old, new):
        return None
    # Integers wrap at a power of two, and sketches at a round number.
    round_step = max(10.0 ** math.floor(math.log10(span)) / 2, 1.0)
    moduli = [2.0 ** math.ceil(math.log2(span)) * k for k in (1, 2)]
    moduli += [round_step * (span // round_step + k) for k in (0, 1)]
    fitting = [one for one in moduli if period / 2 <= new - old + one <= _LONGEST_STEP * period]
    return min(fitting, default=None)


class ClockTracker:
    """Follows one clock or counter from line to line."""

    def __init__(self, values: Sequence[float], role: Role, rate_hz: float | None) -> None:
        """``values`` are the column's first. Give each of them to ``advance`` as well."""
        self._recent: deque[float] = deque(maxlen=4 * _LONGEST_STILL)
        self._modulus: float | None = None
        self._last: float | None = None
        self._odd: float | None = None
        self._n_doubts = self._n_still = 0
        self._surplus = 0.0
        """Periods by which lines came early, and which a later long step only makes up for."""
        self._period = self._jitter = 0.0
        """The usual step, and the mean distance of steps from it."""
        self._tick = 0.0
        """The smallest step forward. A clock coarser than the period mostly stands still."""
        self._n_steps = 0
        self._fit(values)
        is_slow = bool(rate_hz and rate_hz * self._period < _SLOWEST_SPEED)
        self.is_counter = role == "counter" or (role != "time" and is_slow and values[0] % 1 == 0)
        if self.is_counter:
            self._period, self._jitter = median_low(_rises(values)) or self._period, 0.0
        self.is_signal = False
        """It has ceased to behave like a clock."""
        self.has_restarted = False
        """The lines just released began a new count, as after a reset."""

    def advance(self, value: float) -> list[int]:
        """The samples lost before each line that this value releases.

        A line whose value jumps may be damaged. It waits for the next, which either confirms it
        and releases both, or leaves it out.
        """
        self._recent.append(value)
        self.has_restarted = False
        last, odd, self._odd = self._last, self._odd, None
        longest = _LONGEST_STEP * max(self._period, value % 1 == 0)
        step = self._period if last is None else self._step(last, value)
        if last is None or (step is not None and step <= longest):
            self._last = value
            return [self._count(step or 0.0)]
        self._doubt()
        after = None if odd is None else self._step(odd, value)
        if odd is None or after is None or after > longest:
            self._odd = value
            return []
        jump = self._step(last, odd)
        self._last, self.has_restarted = value, jump is None
        return [0 if jump is None else self._count(jump), self._count(after)]

    def _count(self, step: float) -> int:
        period = self._period
        self._n_still = 0 if step else self._n_still + 1
        if step > max(1.5 * period + 2 * self._jitter, 1.5 * self._tick):
            self._doubt()
            n_periods = step / period - 1
            made_up = min(self._surplus, n_periods)
            self._surplus -= made_up
            return round(min(n_periods - made_up, 1e9))
        if self._n_still > _LONGEST_STILL or (period >= 2 and step < period / 2):
            self._doubt()
        elif self._n_doubts:
            self._n_doubts -= 1
        if step < period / 2 - 2 * self._jitter:
            self._surplus = min(self._surplus + 1 - step / period, _LONGEST_STEP)
        elif not self.is_counter:
            self._n_steps = min(self._n_steps + 1, 256)
            self._period = max(period + (step - period) / self._n_steps, 1e-9)
            self._jitter += (abs(step - period) - self._jitter) / self._n_steps
        return 0

    def _fit(self, values: Sequence[float]) -> None:
        steps = sorted(_rises(values)) or [1.0]
        usual, self._tick = median_low(steps), min(filter(None, steps), default=0.0)
        even = [step for step in steps if step <= 1.5 * usual]
        if len(even) < 0.85 * len(steps) - 1 or not usual:  # too many long steps to be losses
            even = [step for step in steps if step <= 3 * usual + 1]
        self._period = max(fmean(even), 1e-9) if any(even) else max(fmean(steps), 1e-9)
        self._jitter = fmean(abs(step - self._period) for step in even)
        self._n_steps = len(even)

    def _step(self, old: float, new: float) -> float | None:
        if new >= old:
            return new - old
        if self._modulus is None or new - old + self._modulus < 0:
            self._modulus = wrap_modulus(old, new, max(self._period, 1e-3))
        if self._modulus is None or new - old + self._modulus > self._modulus / 2:
            return None
        return new - old + self._modulus

    def _doubt(self) -> None:
        self._n_doubts += 2
        if self._n_doubts > _MOST_DOUBT:
            self._n_doubts, recent = 0, list(self._recent)
            steps = _rises(recent)
            is_running = len(steps) > 0.85 * len(recent) and steps[-1] + median_low(steps) > 0
            if not (is_running and may_be_clock(recent[-3 * _SHORTEST_CYCLE :])):
                self.is_signal = True
            elif not self.is_counter:
                self._fit(recent)


def _rises(values: Sequence[float]) -> list[float]:
    return [new - old for old, new in pairwise(values) if new >= old]


def _may_wrap(old: float, new: float) -> bool:
    """From the top of a range to near 0, or to its negative end."""
    is_to_zero, is_to_negative = 0 <= new <= old / 4, -1.25 * old - 1 <= new <= -0.75 * old
    return old - new >= _SHORTEST_CYCLE - 1 and (is_to_zero or (is_to_negative and old > 100))
