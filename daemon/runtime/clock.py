"""The clock model: from sample counts and arrival times to a rate, and to even time stamps."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from emgd.daemon.runtime.ring_buffer import Delivery
from emgd.drivers.samples import Floats

RATE_TOLERANCE = 0.10
"""The share by which a device's rate may differ from the expected one."""
_RIGHT_AGAIN = 0.08  # the share within which a wrong rate is right again
_RATE_CHANGE = 0.01  # the share beyond which the recent rate overrides the long-run one
_ROUND_S = 0.4  # each round gives one measurement of the period
_N_LONG_RUN, _N_RECENT = 64, 3  # measurements; a single hiccup spoils at most two
_STEERING_S = 2.0  # the time over which an error of the stamps is steered away
_STEEPEST_SLEW = 0.02
_LARGEST_SLEWED_S = 0.05  # stamps that lag by more jump
_SLACK_S = 0.001  # by which a stamp may lead its arrival
_TIGHTEST_SPACING = 0.01  # of a period
_SHORTEST_HOLD_S = 0.3  # of arrivals, among which one is likely to be prompt
_LONGEST_HOLD_S = 1.5


class _Sighting(NamedTuple):
    n_samples: int
    arrival_s: float


class SampleClock:
    """Stamps samples with the time they would arrive if the transport never held them up.

    A transport only ever adds delay, so the promptest arrival of each 0.4 s round is nearest the
    truth. The slopes between those give the device's real period, and the stamps are steered
    towards them gently. Stamps always rise, and never run ahead of the arrivals.
    """

    def __init__(self, rate_hz: float) -> None:
        self.newest_s = -math.inf
        """The stamp of the newest sample."""
        self.period_s = self.steady_period_s = 1 / rate_hz
        """The device's, as far as it is known. The steady one never follows a backlog's pace."""
        self.spacing_s = self._step_s = self.period_s
        """Between the stamps of the latest ``advance``."""
        self.recent_rates_hz: tuple[float, ...] = ()
        """The last three measurements, over 2 s in all."""
        self.is_rate_wrong = False
        """As of the last ``judge_rate``."""
        self.nominal_hz = rate_hz
        self._long_run_s: deque[float] = deque(maxlen=_N_LONG_RUN)
        self._recent_s: deque[float] = deque(maxlen=_N_RECENT)
        self._promptest: deque[_Sighting] = deque(maxlen=3)
        self._best: _Sighting | None = None
        self._n_samples = 0
        self._round_ends_s = self._jump_s = 0.0
        self._is_anchored = False

    @property
    def is_steady(self) -> bool:
        """Whether ``steady_period_s`` rests on measurements."""
        return len(self._long_run_s) >= _N_RECENT

    @property
    def measured_rate_hz(self) -> float | None:
        """None for the first two seconds."""
        return 1 / self.period_s if self.recent_rates_hz or self.is_steady else None

    def judge_rate(self, expected_hz: float, has_backlog: bool) -> None:
        """The rate is wrong once all recent ones are 10% off, and right again within 8%."""
        rates_hz = self.recent_rates_hz
        if not rates_hz or (has_backlog and rates_hz[-1] > expected_hz):
            self.is_rate_wrong = False
        elif self.is_rate_wrong:
            self.is_rate_wrong = abs(median(rates_hz) / expected_hz - 1) > _RIGHT_AGAIN
        else:
            self.is_rate_wrong = is_off(rates_hz, expected_hz, RATE_TOLERANCE)

    def restart(self) -> None:
        """The next samples follow after an unknown time. What is known of the rate stays."""
        self._promptest.clear()
        self._best, self._is_anchored = None, False
        self._step_s, self._jump_s = self.period_s, 0.0

    def forget_recent_rates(self) -> None:
        """They were those of a link in trouble, not the device's."""
        self._recent_s.clear()
        self._promptest.clear()
        self.recent_rates_hz = ()
        self._choose_period()
        self._step_s = self.period_s

    def advance(self, n_samples: int, arrival_s: float, is_on_time: bool = True) -> None:
        """Move on by ``n_samples``, lost ones included, of which the newest has just arrived."""
        before_s = self.newest_s + self._jump_s
        if not self._is_anchored:
            before_s = max(before_s, arrival_s - n_samples * self._step_s)
        spacing_s = min(self._step_s, (arrival_s + _SLACK_S - before_s) / n_samples)
        self.spacing_s = max(spacing_s, _TIGHTEST_SPACING * self.period_s)
        self.newest_s = before_s + n_samples * self.spacing_s
        self._n_samples += n_samples
        self._is_anchored, self._jump_s = True, 0.0

        best = self._best
        if best is None:
            self._round_ends_s = arrival_s + _ROUND_S
        if best is None or arrival_s < self._expected_from(best):
            self._best = best = _Sighting(self._n_samples, arrival_s)
        if arrival_s >= self._round_ends_s:
            self._best = None
            self._measure(best, is_on_time)
            self._steer(self._expected_from(best) - self.newest_s)

    def move_to(self, newest_s: float) -> None:
        """Hindsight has given the newest sample a better stamp."""
        self.newest_s, self._jump_s = newest_s, 0.0

    def _expected_from(self, sighting: _Sighting) -> float:
        """When the newest sample would arrive, if it were as prompt as ``sighting``."""
        return sighting.arrival_s + (self._n_samples - sighting.n_samples) * self.period_s

    def _measure(self, sighting: _Sighting, is_on_time: bool) -> None:
        # Neighbouring rounds may have their sightings side by side, so each slope spans two.
        self._promptest.append(sighting)
        if len(self._promptest) < 3:
            return
        first = self._promptest[0]
        period_s = (sighting.arrival_s - first.arrival_s) / (sighting.n_samples - first.n_samples)
        self._recent_s.append(period_s)
        if is_on_time and self._is_plausible(period_s):
            self._long_run_s.append(period_s)
        if len(self._recent_s) == _N_RECENT:
            self.recent_rates_hz = tuple(1 / period_s for period_s in self._recent_s)
            self._choose_period()

    def _choose_period(self) -> None:
        period_s = steady_s = median(self._long_run_s) if self.is_steady else 1 / self.nominal_hz
        if is_off(self.recent_rates_hz, 1 / steady_s, _RATE_CHANGE):
            period_s = median(self._recent_s)
        self.period_s = period_s
        self.steady_period_s = max(steady_s, period_s if self._is_plausible(period_s) else 0.0)

    def _is_plausible(self, period_s: float) -> bool:
        return abs(1 / (period_s * self.nominal_hz) - 1) <= RATE_TOLERANCE

    def _steer(self, error_s: float) -> None:
        if error_s > _LARGEST_SLEWED_S:  # samples went missing that no counter told of
            self._jump_s, error_s = error_s, 0.0
        slew = min(max(error_s / _STEERING_S, -_STEEPEST_SLEW), _STEEPEST_SLEW)
        self._step_s = self.period_s * (1 + slew)


class _Held(NamedTuple):
    delivery: Delivery
    newest_s: float
    spacing_s: float


class Stamper:
    """Passes the signal on with its stamps, and holds it back while only hindsight can give them.

    The first arrivals of a connection may all be late, and those after a stall may be a backlog or
    fresh. ``push`` takes (n_samples, n_channels), the last one's stamp, and the spacing.
    """

    def __init__(self, push: Callable[[Floats, float, float], None]) -> None:
        self._push = push
        self._held: list[_Held] = []
        self._doubt_began_s: float | None = None
        self._pushed_s = -math.inf

    def add(self, delivery: Delivery, clock: SampleClock, is_sure: bool) -> None:
        """Take what ``clock`` has just advanced by. Follow it with ``flush``."""
        if not is_sure and self._doubt_began_s is None:
            self._doubt_began_s = delivery.arrival_s
        self._held.append(_Held(delivery, clock.newest_s, clock.spacing_s))

    def flush(self, clock: SampleClock, is_on_time: bool, now_s: float) -> None:
        """Pass on what need not wait any longer."""
        if self._doubt_began_s is not None and self._held:
            held_s = now_s - self._doubt_began_s
            if held_s < (_SHORTEST_HOLD_S if is_on_time else _LONGEST_HOLD_S):
                return
            if is_on_time:
                self._restamp(clock.period_s)
                clock.move_to(self._held[-1].newest_s)
                self._doubt_began_s = None
        for delivery, newest_s, spacing_s in self._held:
            n_samples, room_s = len(delivery.samples), newest_s - self._pushed_s
            spacing_s = max(min(spacing_s, room_s / n_samples), _TIGHTEST_SPACING * spacing_s)
            self._pushed_s = max(newest_s, self._pushed_s + n_samples * spacing_s)
            self._push(delivery.samples, self._pushed_s, spacing_s)
        self._held.clear()

    def _restamp(self, period_s: float) -> None:
        """Count back from the newest sample, which the promptest recent arrival dates."""
        deliveries = [held.delivery for held in reversed(self._held)]
        newest_s, after_s = math.inf, 0.0
        for delivery in deliveries:
            if delivery.arrival_s >= deliveries[0].arrival_s - _SHORTEST_HOLD_S:
                newest_s = min(newest_s, delivery.arrival_s + after_s)
            after_s += (delivery.n_lost + len(delivery.samples)) * period_s
        self._held.clear()
        for delivery in deliveries:
            newest_s = min(newest_s, delivery.arrival_s)
            self._held.append(_Held(delivery, newest_s, period_s))
            newest_s -= (delivery.n_lost + len(delivery.samples)) * period_s
        self._held.reverse()


def is_off(rates_hz: tuple[float, ...], expected_hz: float, tolerance: float) -> bool:
    """Whether all of ``rates_hz`` lie on one side, further than a share ``tolerance`` away."""
    return bool(rates_hz) and (
        min(rates_hz) > expected_hz * (1 + tolerance)
        or max(rates_hz) < expected_hz * (1 - tolerance)
    )


def round_rate(measured_hz: float) -> float:
    """Two digits where that is within 1%, since devices aim at round rates; else three."""
    rough_hz = float(f"{measured_hz:.2g}")
    return rough_hz if abs(rough_hz / measured_hz - 1) < 0.01 else float(f"{measured_hz:.3g}")
