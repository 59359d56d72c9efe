"""The clock model: from sample counts and arrival times to evenly spaced time stamps."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

_ROUND_S = 0.4
_N_PERIODS = 64
_N_RECENT = 3
_SETTLING_S = 2.0
_STEEPEST_SLEW = 0.02
_LARGEST_SLEWED_S = 0.05
_LONGEST_TRANSIT_S = 0.1
_RATE_CHANGE = 0.03
_SLACK_S = 0.001
_TIGHTEST_SPACING = 0.01


class _Sighting(NamedTuple):
    n_samples: int
    arrival_s: float


class SampleClock:
    """Stamps samples with the time they would arrive if the transport never held them up.

    A transport only ever adds delay, so the promptest arrival of each 0.4 s round is nearest the
    truth. The slopes between those give the device's real period, and the stamps are steered
    towards them gently. Stamps always rise, and never run ahead of the arrivals.
    """

    def __init__(self, rate_hz: float, after_s: float = -math.inf) -> None:
        self.newest_s = after_s
        """The stamp of the newest sample."""
        self.period_s = 1 / rate_hz
        """The device's, as far as it is known."""
        self.spacing_s = self._step_s = self.period_s
        """Between the stamps of the latest ``advance``."""
        self.recent_rates_hz: tuple[float, ...] = ()
        """The last three measurements, over 2 s in all; a single hiccup spoils at most two."""
        self._periods_s: deque[float] = deque(maxlen=_N_PERIODS)
        self._promptest: deque[_Sighting] = deque(maxlen=3)
        self._best: _Sighting | None = None
        self._n_samples = 0
        self._round_ends_s = self._jump_s = 0.0
        self._is_anchored = False

    @property
    def measured_rate_hz(self) -> float | None:
        """None for the first two seconds."""
        return 1 / self.period_s if self.recent_rates_hz else None

    def explains(self, n_samples: int, arrival_s: float) -> bool:
        """Whether so many samples, lost ones included, fill the time up to this arrival."""
        return abs(self.newest_s + n_samples * self.period_s - arrival_s) < _LONGEST_TRANSIT_S

    def restart(self) -> None:
        """The next samples follow after an unknown time. What is known of the rate stays."""
        self._promptest.clear()
        self._best, self._is_anchored = None, False
        self._step_s, self._jump_s = self.period_s, 0.0

    def advance(self, n_samples: int, arrival_s: float) -> None:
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
            self._measure(best)
            self._steer(self._expected_from(best) - self.newest_s)

    def _expected_from(self, sighting: _Sighting) -> float:
        """When the newest sample would arrive, if it were as prompt as ``sighting``."""
        return sighting.arrival_s + (self._n_samples - sighting.n_samples) * self.period_s

    def _measure(self, sighting: _Sighting) -> None:
        # Neighbouring rounds may have their sightings side by side, so each slope spans two.
        self._promptest.append(sighting)
        if len(self._promptest) < 3:
            return
        first, periods_s = self._promptest[0], self._periods_s
        elapsed_s = sighting.arrival_s - first.arrival_s
        periods_s.append(elapsed_s / (sighting.n_samples - first.n_samples))
        if len(periods_s) < _N_RECENT:
            return
        recent_s = list(periods_s)[-_N_RECENT:]
        self.recent_rates_hz = tuple(1 / period_s for period_s in recent_s)
        if is_off(self.recent_rates_hz, 1 / self.period_s, _RATE_CHANGE):
            self._periods_s = deque(recent_s, _N_PERIODS)
        self.period_s = median(self._periods_s)

    def _steer(self, error_s: float) -> None:
        if error_s > _LARGEST_SLEWED_S:  # samples went missing that no counter told of
            self._jump_s, error_s = error_s, 0.0
        slew = min(max(error_s / _SETTLING_S, -_STEEPEST_SLEW), _STEEPEST_SLEW)
        self._step_s = self.period_s * (1 + slew)


def is_off(rates_hz: tuple[float, ...], expected_hz: float, tolerance: float) -> bool:
    """Whether all of ``rates_hz`` lie on one side, further than a share ``tolerance`` away."""
    return bool(rates_hz) and (
        min(rates_hz) > expected_hz * (1 + tolerance)
        or max(rates_hz) < expected_hz * (1 - tolerance)
    )
