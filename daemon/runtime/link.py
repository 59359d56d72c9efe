"""Whether the samples that arrive are those of the present."""

import math
from collections.abc import Callable
from enum import Enum, auto

from emgd.daemon.runtime.clock import RATE_TOLERANCE, SampleClock

OVERDUE_S = 0.18
"""The age of the newest sample that releases. A turn of the loop brings it to 225 ms."""
OLDEST_S = 0.25
"""The greatest age of a sample on which a gesture may start."""
_OVERDUE_MARGIN_S = 0.08  # beyond one period, for devices below 10 Hz
_UNKNOWN_RATE_SILENCE_S = 1.5  # over the period of the slowest device
_ON_TIME_S = 0.05  # the lateness at which a backlog counts as caught up
_SETTLE_S = 0.1  # of punctual samples, before they are recognized again
_LONGEST_FIRST_S = 1.0  # a decoder may keep so much back while it learns the format
_SUREST_LOSS_S = 0.35  # over a longer silence, decoders guess how often a counter wrapped

# Shares of real time by which a device's clock may differ from what is expected of it.
_LIVE_DRIFT = 0.03
_MEASURED_DRIFT = 0.003

# After a stall, samples that come no faster than real time for a while are taken as fresh.
_GAIN_S = 0.004  # the fall in lateness that shows a backlog draining
_SETBACK_S, _SETBACK_LASTS_S = 0.015, 0.3  # a rise in lateness that is more than jitter
_PATIENCE_S, _NEW_LINK_PATIENCE_S, _LONGEST_PATIENCE_S = 0.8, 0.3, 2.0
_PATIENCE_AFTER_SETBACK_S = 1.5
_CREST_S = (0.1, 0.35)  # after a mark; lateness that was still rising then is at its highest here


class LinkState(Enum):
    """Samples are recognized only while it is ``LIVE``."""

    UNSEEN = auto()
    """The device has never connected."""
    DOWN = auto()
    """The connection is gone, or is new and has brought no sample yet."""
    STALLED = auto()
    """The connection stands, but is silent."""
    BEHIND = auto()
    """Samples come, but they are late, or may be."""
    SETTLING = auto()
    """Samples are on time again, but only just."""
    LIVE = auto()


class Link:
    """Tracks how far the samples lag real time, by counting them against the device's clock.

    A silence, a trickle, a backlog and lumps are one trouble here: the newest sample is too old.
    It is over when the count has caught up. If samples were dropped the count never does, so it is
    also over when the lag has stopped shrinking. ``report`` takes a fault's reason and detail.
    """

    def __init__(self, device: str, report: Callable[[str, str], None]) -> None:
        self.state = LinkState.UNSEEN
        self.lateness_s = 0.0
        """The age of the newest sample when it arrived, beyond the transport's least delay."""
        self._device, self._report = device, report
        self._clock: SampleClock | None = None
        self._arrival_s = -math.inf
        self._earliness_s = 0.0  # how far the samples have outrun real time while taken as live
        self._settled_s = 0.0
        self._recovery = _Recovery(_PATIENCE_S, _LIVE_DRIFT)

    @property
    def is_silent(self) -> bool:
        return self.state in (LinkState.UNSEEN, LinkState.DOWN, LinkState.STALLED)

    @property
    def is_on_time(self) -> bool:
        return self.state in (LinkState.LIVE, LinkState.SETTLING)

    @property
    def has_backlog(self) -> bool:
        """Whether a stall can explain samples that come faster than real time."""
        is_owing = self.lateness_s > 0 and not self._recovery.is_new_link
        return self.state is LinkState.BEHIND and is_owing

    def pace_by(self, clock: SampleClock | None) -> None:
        """Judge by this clock from now on. With none, only silence can be judged."""
        self._clock = clock
        if not self.is_silent:
            self._go(LinkState.LIVE, 0.0)

    def interrupt(self, is_gone: bool) -> None:
        """The source has lost the device, or starts anew. If ``is_gone``, another may follow."""
        if not self.is_silent:
            self._stall()
        if is_gone and self.state is not LinkState.UNSEEN:
            self.connect()

    def connect(self) -> None:
        """A device is due whose clock need not be the last one's."""
        self.state = LinkState.DOWN
        self._recovery = _Recovery(_NEW_LINK_PATIENCE_S, RATE_TOLERANCE)

    def settle(self, now_s: float) -> None:
        """Recognition has lost its thread, and should wait for punctual samples."""
        if self.state is LinkState.LIVE:
            self._begin_recovery()
        if self.is_on_time:
            self.state, self._settled_s = LinkState.SETTLING, now_s + _SETTLE_S

    def check(self, now_s: float) -> None:
        """Notice that samples are overdue. All that arrived before ``now_s`` must be counted."""
        silence_s = now_s - self._arrival_s
        if self.is_silent:
            return
        if silence_s > self._overdue_s:
            self._stall()
        elif self.is_on_time and silence_s + self.lateness_s > self._overdue_s:
            self._fall_behind()
            if silence_s > self.lateness_s:
                self._report_silence()
            else:
                self._report_trickle()

    def count(self, n_samples: int, n_lost: int, arrival_s: float) -> int:
        """Count samples that came after ``n_lost``. Returns how many to take as missing there."""
        elapsed_s, self._arrival_s = arrival_s - self._arrival_s, arrival_s
        clock = self._clock
        if clock is None or elapsed_s == math.inf:
            self._go(LinkState.LIVE, 0.0)
        if clock is None:
            return n_lost
        if elapsed_s == math.inf:
            elapsed_s = min(n_samples * clock.period_s, _LONGEST_FIRST_S)
        if not self.is_on_time:
            return self._recover(n_samples, n_lost, elapsed_s, clock.steady_period_s)

        slip_s = elapsed_s - (n_lost + n_samples) * clock.period_s
        drift_s = elapsed_s * (_LIVE_DRIFT if clock.measured_rate_hz else RATE_TOLERANCE)
        self.lateness_s = max(self.lateness_s + slip_s - drift_s, 0.0)
        self._earliness_s = max(self._earliness_s - slip_s - drift_s, 0.0)
        if self._earliness_s > OLDEST_S + clock.period_s:
            self.lateness_s = -self._earliness_s
            self._fall_behind()
            self._report_backlog()
        elif self.state is LinkState.SETTLING and arrival_s >= self._settled_s:
            self.state = LinkState.LIVE
        self.check(arrival_s)
        return n_lost

    @property
    def _overdue_s(self) -> float:
        if self._clock is None:
            return _UNKNOWN_RATE_SILENCE_S
        return max(OVERDUE_S, self._clock.steady_period_s + _OVERDUE_MARGIN_S)

    def _go(self, state: LinkState, lateness_s: float) -> None:
        self.state, self.lateness_s, self._earliness_s = state, lateness_s, 0.0
        self._settled_s = self._arrival_s + _SETTLE_S

    def _begin_recovery(self) -> None:
        is_measured = self._clock is not None and self._clock.is_steady
        self._recovery = _Recovery(_PATIENCE_S, _MEASURED_DRIFT if is_measured else _LIVE_DRIFT)

    def _distrust_new_link(self) -> None:
        """It has fallen behind by itself, so even a slow gain may be a backlog from here on."""
        self.lateness_s -= self._recovery.missing_s
        self._begin_recovery()
        self._recovery.resume(self.lateness_s, self._arrival_s)

    def _fall_behind(self) -> None:
        if self.state is LinkState.LIVE:
            self._begin_recovery()
        self.state = LinkState.BEHIND
        self._recovery.resume(self.lateness_s, self._arrival_s)

    def _stall(self) -> None:
        if self.is_on_time:
            self._fall_behind()
        if self._recovery.is_new_link:
            self._distrust_new_link()
        self._recovery.stall(self.lateness_s, self._arrival_s)
        self.state, self.lateness_s = LinkState.STALLED, max(self.lateness_s, 0.0)
        self._report_silence()

    def _recover(self, n_samples: int, n_lost: int, elapsed_s: float, period_s: float) -> int:
        recovery, now_s, n_missing = self._recovery, self._arrival_s, n_lost
        self.lateness_s += elapsed_s - (n_lost + n_samples) * period_s
        if self.is_silent:
            if n_lost * period_s > _SUREST_LOSS_S:
                self.lateness_s += n_lost * period_s
                recovery.missing_s += n_lost * period_s
            if self.state is LinkState.DOWN:
                n_missing = max(round(self.lateness_s / period_s), 0)
                recovery.missing_s = self.lateness_s
            self._fall_behind()
        if recovery.is_new_link and self.lateness_s - recovery.missing_s > OVERDUE_S:
            self._distrust_new_link()
        elif abs(self.lateness_s) < _ON_TIME_S:
            self._go(LinkState.SETTLING, max(self.lateness_s, 0.0))
            recovery.missing_s = 0.0
        elif recovery.is_level(self.lateness_s, now_s):
            if (dropped_s := self.lateness_s - recovery.missing_s) > _ON_TIME_S:
                n_missing += round(dropped_s / period_s)
            self._go(LinkState.LIVE, 0.0)
        elif abs(trend_s := recovery.trend_s(self.lateness_s, now_s)) > OVERDUE_S:
            recovery.resume(self.lateness_s, now_s)
            if trend_s > 0:
                self._report_trickle()
            else:
                self._report_backlog()
        return n_missing

    def _report_silence(self) -> None:
        if lump_s := self._recovery.lump_s:
            self._report(
                "buffered",
                f"all samples of {self._device} come, but in lumps {lump_s:.1f} s apart, too late "
                "to act on. Something buffers them: have the sketch or relay send and flush at "
                "least every 50 ms, and switch off buffering in any adapter or network link",
            )
        else:
            self._report(
                "no-data", f"{self._device} has stopped sending. Check its cable or battery"
            )

    def _report_trickle(self) -> None:
        self._report(
            "late-data",
            f"samples from {self._device} come slower than real time. Bring the device closer, "
            "and check its cable, its baud rate and the machine's load",
        )

    def _report_backlog(self) -> None:
        if not self._recovery.lump_s:
            self._report(
                "late-data",
                f"samples from {self._device} come faster than real time, so they are from the "
                "past. Gestures resume when it has caught up; reconnect it to drop the backlog",
            )


class _Recovery:
    """Watches the lateness from the time that a link is no longer live, until it is again."""

    def __init__(self, patience_s: float, drift: float) -> None:
        self.drift = drift
        """The share of real time that the device's own clock may gain."""
        self.missing_s = 0.0
        """The part of the lateness that has already been passed over as missing samples."""
        self.lump_s = 0.0
        """The time between lumps, if the samples come in lumps."""
        self._patience_s = patience_s
        self._stalled_s, self._stalled_lateness_s = -math.inf, math.inf
        self._least_s = self._crest_s = self._marked_s = 0.0
        self.resume(0.0, 0.0)

    @property
    def is_new_link(self) -> bool:
        return self.drift == RATE_TOLERANCE

    def resume(self, lateness_s: float, now_s: float) -> None:
        self._resumed_s, self._resumed_lateness_s = now_s, lateness_s
        self._mark(lateness_s, now_s)

    def stall(self, lateness_s: float, last_arrival_s: float) -> None:
        """It was a lump if a short burst since the last stall made up for all of the time."""
        cycle_s = last_arrival_s - self._stalled_s
        is_burst = last_arrival_s - self._resumed_s < cycle_s / 2
        is_whole = abs(lateness_s - self._stalled_lateness_s) < cycle_s / 4
        self.lump_s = cycle_s if is_burst and is_whole else 0.0
        if lateness_s > self._stalled_lateness_s + _ON_TIME_S:  # a trickle, in stalls
            self._patience_s = max(self._patience_s, _PATIENCE_AFTER_SETBACK_S)
        self._stalled_s, self._stalled_lateness_s = last_arrival_s, max(lateness_s, 0.0)

    def trend_s(self, lateness_s: float, now_s: float) -> float:
        """The change in lateness since ``resume``; 0 while it may be part of one burst."""
        is_lasting = now_s - self._resumed_s > _SETBACK_LASTS_S
        return lateness_s - self._resumed_lateness_s if is_lasting else 0.0

    def is_level(self, lateness_s: float, now_s: float) -> bool:
        """Take an arrival, and tell whether the least lateness has stayed the same for long."""
        if now_s - self._resumed_s > self.lump_s:
            self.lump_s = 0.0  # the flow is even again
        level_for_s = now_s - self._marked_s
        if _CREST_S[0] < level_for_s < _CREST_S[1]:
            self._crest_s = min(self._crest_s, lateness_s)
        elif self._crest_s < self._least_s + _SETBACK_S:  # too small a rise to be a setback
            self._least_s, self._crest_s = max(self._least_s, self._crest_s), math.inf
        if lateness_s < self._least_s - _GAIN_S - self.drift * level_for_s:
            # A backlog that drains slowly shows it seldom, so it earns a longer wait.
            self._patience_s = min(self._patience_s + level_for_s / 2, _LONGEST_PATIENCE_S)
            self._mark(lateness_s, now_s)
        elif lateness_s < self._least_s + _SETBACK_S:
            self._near_least_s = now_s
            return level_for_s >= self._patience_s
        elif now_s - self._near_least_s > _SETBACK_LASTS_S:
            # Lateness that rises and then slowly falls passes its mark again, and looks level.
            self._patience_s = max(self._patience_s, _PATIENCE_AFTER_SETBACK_S)
            self._mark(lateness_s, now_s)
        return False

    def _mark(self, lateness_s: float, now_s: float) -> None:
        self._least_s, self._marked_s, self._near_least_s = lateness_s, now_s, now_s
        self._crest_s = math.inf
