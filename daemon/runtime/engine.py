"""The daemon's logic, with no thread, socket or clock of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median
from typing import Protocol

import numpy as np

from emgd.daemon.errors import UsageError, user_message
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.clock import SampleClock, Stamper, round_rate
from emgd.daemon.runtime.link import OLDEST_S, Link, LinkState
from emgd.daemon.runtime.recognition import STARTING, LiveRecognition
from emgd.daemon.runtime.ring_buffer import Delivery, History, Item, LinkDown
from emgd.daemon.streams.detail import EventMessage
from emgd.drivers.samples import Floats
from emgd.drivers.source import SignalInfo
from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.model import Model
from emgd.models.recognizer import Recognizer

_ANY_RATE_HZ = 1000.0  # the clock's, until the rate is known
_LINK_STANDS = ("no-data", "no-frames")  # a source's faults in which the device is still there
_STARVED_S = 0.1  # between two checks, which come at least every 55 ms while the loop is let run
_STARVED_DETAIL = (
    "the machine was too busy to run the daemon in time. Free the processor, or raise the "
    "daemon's priority, as the system service does"
)


class Outputs(Protocol):
    """Where the engine's results go."""

    def describe_signal(self, info: SignalInfo) -> None:
        """Signal of this shape follows; its rate is known."""

    def describe_gestures(self, gestures: tuple[str, ...]) -> None:
        """These are the gestures from now on."""

    def push_signal(self, samples: Floats, newest_s: float, spacing_s: float) -> None:
        """Take (n_samples, n_channels), whose last has the stamp ``newest_s``."""

    def push_event(self, event: EventMessage) -> None:
        """Take an event."""


@dataclass
class Tally:
    """What the engine has counted since it began."""

    samples: int = 0
    bridged_samples: int = 0
    skipped_samples: int = 0
    lag_s: float = 0.0
    worst_lag_s: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """The settings with which a model is run. A reload may change them."""

    caution: float = DEFAULT_CAUTION
    relock_s: float | None = None
    is_adaptive: bool = True
    is_model_named: bool = True
    """A model that the user named must fit at the start. One left by a calibration need not."""


class Engine:
    """Turns what a source reports into signal, events and faults.

    Call ``use_model`` first, then ``handle`` for each item, and ``check`` every 20 ms or so.
    """

    def __init__(
        self,
        device: str,
        expected: SignalInfo | None,
        outputs: Outputs,
        now: Callable[[], float],
        recorder: Recorder | None = None,
    ) -> None:
        self.recognition = LiveRecognition(outputs.push_event, recorder)
        self.tally = Tally()
        self.model: Model | None = None
        self.tuning = Tuning()
        self.signal: SignalInfo | None = None
        """What is published; None until both channels and rate are known."""
        self.clock = SampleClock(_ANY_RATE_HZ)
        self.history = History(_ANY_RATE_HZ)
        self._device, self._info, self._outputs, self._now = device, expected, outputs, now
        self._link = Link(device, self._report_link)
        self._stamper = Stamper(outputs.push_signal)
        self._misfit: str | None = None  # why the model cannot be used
        self._checked_s, self._starved_s = math.inf, -math.inf

    def use_model(self, model: Model | None, tuning: Tuning) -> None:
        """Raises ``ModelError``, and changes nothing, if the model does not fit the device."""
        rate_hz = self._device_rate_hz()
        if model is not None and self._info is not None:
            model.frontend.check_fits(self._device, rate_hz, self._info.n_channels)
        self.model, self.tuning, self._misfit = model, tuning, None
        self.recognition.release()
        if model is not None and model.wake_gesture is not None:
            self.set_locked(True)
        self._outputs.describe_gestures(model.gestures if model else ())
        self._begin(rate_hz)

    def do_without_model(self, error: ModelError, tuning: Tuning) -> None:
        """Publish the signal for a calibration, with ``error`` as the fault until a model comes."""
        self.use_model(None, tuning)
        self._misfit = user_message(error)

    def set_locked(self, is_locked: bool) -> None:
        self.recognition.set_locked(is_locked, self._now())

    def handle(self, item: Item) -> None:
        """Raises only for what shows at the very start: a busy port, or a model that misfits."""
        if isinstance(item, Delivery):
            self._take(item)
        elif isinstance(item, LinkDown):
            if item.reason == "busy" and self.recognition.announcer.fault == STARTING:
                raise UsageError(item.detail)
            self._link.interrupt(is_gone=item.reason not in _LINK_STANDS)
            self.recognition.fault(item.reason, item.detail, self._now())
        else:
            self._connect(item)

    def check(self, now_s: float) -> None:
        """Notice a silence. Everything that arrived before ``now_s`` must have been handled."""
        self._link.check(now_s)
        if now_s - self._checked_s > _STARVED_S:
            self._starved_s = now_s
        self._checked_s = now_s
        self._stamper.flush(self.clock, self._link.is_on_time, now_s)

    @property
    def _usable_model(self) -> Model | None:
        return None if self._misfit else self.model

    def _device_rate_hz(self) -> float | None:
        """The device's own word, or else what its samples have shown."""
        if self._info is not None and self._info.rate_hz:
            return self._info.rate_hz
        has_connected = self._link.state is not LinkState.UNSEEN
        if self.signal is not None and has_connected and not self.clock.is_rate_wrong:
            return self.signal.rate_hz
        measured_hz = self.clock.measured_rate_hz
        return measured_hz and round_rate(measured_hz)

    def _begin(self, rate_hz: float | None) -> None:
        """Settle the signal's shape as far as it is known, and start recognizing afresh."""
        model, info, recognition = self._usable_model, self._info, self.recognition
        if model is not None:
            info, rate_hz = info or SignalInfo(model.n_channels, None), rate_hz or model.rate_hz
        if info is None or rate_hz is None:
            recognition.recognizer = None
            return
        if (signal := replace(info, rate_hz=rate_hz)) != self.signal:
            self._change_signal(signal)
            self._outputs.describe_signal(signal)
        recognizer = (
            None
            if model is None
            else Recognizer(
                model,
                self.tuning.caution,
                recognition.n_samples,
                locked=recognition.announcer.is_locked,
                relock_s=self.tuning.relock_s,
                adaptive=self.tuning.is_adaptive,
                unit=signal.unit,
            )
        )
        recognition.begin(signal, rate_hz, recognizer)

    def _change_signal(self, signal: SignalInfo | None) -> None:
        self._stamper.flush(self.clock, self._link.is_on_time, math.inf)
        rate_hz = (signal and signal.rate_hz) or _ANY_RATE_HZ
        self.signal, self.clock, self.history = signal, SampleClock(rate_hz), History(rate_hz)
        self._link.pace_by(self.clock if signal else None)

    def _connect(self, info: SignalInfo) -> None:
        is_first = self._link.state is LinkState.UNSEEN
        self._link.interrupt(is_gone=False)
        if info == self._info and not is_first:
            return
        self._link.connect()
        self._info = info
        if self.model is not None:
            try:
                self.model.frontend.check_fits(self._device, info.rate_hz, info.n_channels)
                self._misfit = None
            except ModelError as error:
                if is_first and self.tuning.is_model_named:
                    raise
                self._misfit = user_message(error)
        if not info.rate_hz and self._usable_model is None:
            self._change_signal(None)  # another device's rate has to be measured
        self._begin(info.rate_hz)

    def _report_link(self, reason: str, detail: str) -> None:
        if self._link.is_silent:
            self.history.clear()
        elif self._misfit or self.clock.is_rate_wrong:
            return  # these explain more
        now_s = self._now()
        if now_s - self._checked_s > _STARVED_S or now_s - self._starved_s < OLDEST_S:
            # The reader has most likely been kept waiting too, so the device is not to blame.
            reason, detail = "overload", _STARVED_DETAIL
        self.recognition.fault(reason, detail, now_s)

    def _take(self, delivery: Delivery) -> None:
        samples, n_lost, first_arrival_s, arrival_s = delivery
        link, clock, tally = self._link, self.clock, self.tally
        link.check(first_arrival_s)
        before, was_silent, was_on_time = link.state, link.is_silent, link.is_on_time
        n_missing = link.count(len(samples), n_lost, arrival_s)
        if link.is_on_time and not was_on_time:
            clock.forget_recent_rates()
        has_caught_up_at_once = was_silent and link.state is LinkState.SETTLING
        is_adrift = (was_silent or link.is_on_time) and not (was_on_time or has_caught_up_at_once)
        if is_adrift:
            clock.restart()
        clock.advance(n_lost + len(samples), arrival_s, link.is_on_time)
        tally.samples += len(samples)

        # With neither a model nor a word from the device, the rate is whatever is measured.
        is_rate_free = self._usable_model is None and not (self._info and self._info.rate_hz)
        if self.signal is None or (is_rate_free and clock.is_rate_wrong):
            if self._misfit:
                self.recognition.fault("wrong-model", self._misfit, arrival_s)
            self._begin(self._device_rate_hz())
            return

        is_sure = link.is_on_time and not is_adrift and before is not LinkState.DOWN
        self._stamper.add(delivery, clock, is_sure)
        unbroken = self._cross_gap(delivery, n_missing, before)
        self.history.add(samples)
        self._recognize(unbroken, arrival_s)
        self._stamper.flush(clock, link.is_on_time, arrival_s)

        lag_s = self._now() - arrival_s
        tally.lag_s += 0.05 * (lag_s - tally.lag_s)
        tally.worst_lag_s = max(tally.worst_lag_s, lag_s)

    def _cross_gap(self, delivery: Delivery, n_missing: int, before: LinkState) -> Floats:
        """The samples to recognize. A short gap in a punctual signal is filled; any other releases.

        Either way the sample numbers move on by ``n_missing``, so that they keep to real time.
        """
        recognition, samples = self.recognition, delivery.samples
        if n_missing and before in (LinkState.LIVE, LinkState.SETTLING):
            if (filler := self.history.bridge(n_missing)) is not None:
                self.tally.bridged_samples += n_missing
                return np.concatenate([filler, samples])
            detail = (
                f"{1000 * n_missing * self.clock.period_s:.0f} ms of signal were lost, too much to "
                "bridge. Bring the device closer, or check its cable"
            )
            recognition.fault("lost-samples", detail, self._first_stamp_s(samples))
            self._link.settle(delivery.arrival_s)
        if before is LinkState.DOWN and recognition.step_samples:
            # A connection's decisions fall where a replay of its samples alone puts them.
            n_missing += -(recognition.n_samples + n_missing) % recognition.step_samples
        if n_missing:
            recognition.pass_over(n_missing)
        return samples

    def _recognize(self, samples: Floats, arrival_s: float) -> None:
        recognition, clock, link = self.recognition, self.clock, self._link
        model = self._usable_model
        expected_hz = model.rate_hz if model else clock.nominal_hz
        clock.judge_rate(expected_hz, link.has_backlog)
        if self._misfit:
            recognition.fault("wrong-model", self._misfit, self._first_stamp_s(samples))
        elif clock.is_rate_wrong:
            detail = (
                f"{self._device} sends {round_rate(median(clock.recent_rates_hz)):g} Hz, but "
                f"{'the model expects' if model else 'its rate is given as'} {expected_hz:g} Hz. "
                "Pace the sketch by a timer and check the baud rate, or give the true rate with "
                "--rate and calibrate again"
            )
            recognition.fault("wrong-rate", detail, self._first_stamp_s(samples))
        elif link.state is LinkState.LIVE:
            deadline_s = arrival_s - link.lateness_s + OLDEST_S

            def is_late(n_newer: int) -> bool:
                return self._now() > deadline_s - n_newer * clock.period_s

            samples = recognition.feed(samples, clock.newest_s, clock.spacing_s, is_late)
            if len(samples):
                detail = "the recognizer fell behind, and skips to the present. Free the processor"
                recognition.fault("overload", detail, self._now())
                link.settle(self._now())
        if len(samples):
            if recognition.announcer.fault == "overload":
                self.tally.skipped_samples += len(samples)
            recognition.withhold(samples)

    def _first_stamp_s(self, samples: Floats) -> float:
        return self.clock.newest_s - (len(samples) - 1) * self.clock.spacing_s
