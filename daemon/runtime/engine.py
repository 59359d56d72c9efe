"""The daemon's logic, with no thread, socket or clock of its own."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.clock import SampleClock
from emgd.daemon.runtime.history import History
from emgd.daemon.runtime.rate import explain_rate, is_rate_wrong, round_rate
from emgd.daemon.runtime.recognition import STARTING, LiveRecognition
from emgd.daemon.runtime.ring_buffer import Block, Item, LinkDown
from emgd.daemon.streams.detail import EventMessage
from emgd.drivers.source import SignalInfo
from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.recognizer import Recognizer

NO_DATA_S = 0.18
"""The silence that releases. The reader's pause and a turn of the loop bring it to 225 ms."""
LATEST_S = 0.2
"""Samples that have waited longer than this decide nothing."""
SETTLE_S = 0.1
"""After a silence, a loss or an overload, what arrives in this time may be a stale backlog."""
_ANY_RATE_HZ = 1000.0

log = logging.getLogger(__name__)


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
        self._is_model_optional = self._has_connected = self._is_flowing = False
        self._is_rate_wrong = False
        self._is_new_link = True  # and so holds no backlog
        self._misfit: str | None = None
        self._arrival_s = self._resume_s = -math.inf

    def use_model(self, model: Model | None, tuning: Tuning, *, is_optional: bool = False) -> None:
        """Raises ``ModelError``, and changes nothing, if the model does not fit the device.

        An optional model that turns out not to fit on the first connection is set aside.
        """
        rate_hz = self._device_rate_hz()
        if model is not None and self._info is not None:
            model.frontend.check_fits(self._device, rate_hz, self._info.n_channels)
        self.model, self.tuning, self._is_model_optional = model, tuning, is_optional
        self._misfit = None
        self.recognition.release()
        if model is not None and model.wake_gesture is not None:
            self.set_locked(True)
        self._outputs.describe_gestures(model.gestures if model else ())
        self._begin(rate_hz)

    def set_locked(self, is_locked: bool) -> None:
        self.recognition.set_locked(is_locked, self._now())

    def handle(self, item: Item) -> None:
        """Raises only for what shows at the very start: a busy port, or a model that misfits."""
        if isinstance(item, Block):
            self._take(item)
        elif isinstance(item, LinkDown):
            if item.reason == "busy" and self.recognition.announcer.fault == STARTING:
                raise UsageError(item.detail)
            self._lose_signal()
            self.recognition.fault(item.reason, item.detail, self._now())
            self._is_new_link, self._resume_s = True, -math.inf
        else:
            self._connect(item)

    def check(self, now_s: float) -> None:
        """Notice a silence. Everything that arrived before ``now_s`` must have been handled."""
        if now_s - self._arrival_s > NO_DATA_S:
            self._lose_signal()

    @property
    def _rate_hz(self) -> float | None:
        return self.signal.rate_hz if self.signal else None

    def _device_rate_hz(self) -> float | None:
        """The device's own word, or else what its samples have shown."""
        if self._info is not None and self._info.rate_hz:
            return self._info.rate_hz
        if self.signal is not None and self._has_connected and not self._is_rate_wrong:
            return self.signal.rate_hz
        measured_hz = self.clock.measured_rate_hz
        return measured_hz and round_rate(measured_hz)

    def _begin(self, rate_hz: float | None) -> None:
        """Settle the signal's shape as far as it is known, and start recognizing afresh."""
        model, info = self.model, self._info
        if model is not None:
            info, rate_hz = info or SignalInfo(model.n_channels, None), rate_hz or model.rate_hz
        if info is None or rate_hz is None:
            return
        signal = replace(info, rate_hz=rate_hz)
        if signal != self.signal:
            self.clock, self.history = SampleClock(rate_hz, self.clock.newest_s), History(rate_hz)
            self.signal, self._is_rate_wrong = signal, False
            self._outputs.describe_signal(signal)
        recognition, recognizer = self.recognition, None
        if model is not None and not self._misfit:
            recognizer = Recognizer(
                model,
                self.tuning.caution,
                recognition.n_samples,
                locked=recognition.announcer.is_locked,
                relock_s=self.tuning.relock_s,
                adaptive=self.tuning.is_adaptive,
            )
        recognition.begin(signal, rate_hz, recognizer)

    def _connect(self, info: SignalInfo) -> None:
        self._lose_signal()
        self.clock.restart()
        if info == self._info and self._has_connected:
            return
        self._info, self._misfit = info, None
        try:
            if self.model is not None:
                self.model.frontend.check_fits(self._device, info.rate_hz, info.n_channels)
        except ModelError as error:
            if self._has_connected:
                self._misfit = str(error)
            elif self._is_model_optional:
                log.warning("going on without the stored model: %s", error)
                self.model = self.signal = self.recognition.recognizer = None
                self._outputs.describe_gestures(())
            else:
                raise
        self._has_connected = True
        self._begin(info.rate_hz or self._rate_hz)

    def _lose_signal(self) -> None:
        if self._is_flowing:
            self._is_flowing = False
            self.history.clear()
            detail = f"{self._device} has stopped sending. Check its cable or battery"
            self.recognition.fault("no-data", detail, self._now())

    def _take(self, block: Block) -> None:
        samples, n_lost, first_arrival_s, arrival_s = block
        self.check(first_arrival_s)
        was_flowing, self._is_flowing, self._arrival_s = self._is_flowing, True, arrival_s
        self.tally.samples += len(samples)
        before_s = self.clock.newest_s
        if not was_flowing and not self.clock.explains(n_lost + len(samples), arrival_s):
            self.clock.restart()
        self.clock.advance(n_lost + len(samples), arrival_s)
        # With neither a model nor a word from the device, the rate is whatever is measured.
        is_rate_free = self.model is None and not (self._info and self._info.rate_hz)
        rate_hz = self._rate_hz
        if rate_hz is None or (is_rate_free and self._is_rate_wrong):
            self._is_new_link = False
            self._begin(self._device_rate_hz())
            return

        unbroken = samples
        if not was_flowing:
            self._resume(self._first_stamp_s(samples) - before_s, first_arrival_s, rate_hz)
        elif n_lost:
            unbroken = self._bridge(block, rate_hz)
        self.history.add(samples)
        self._recognize(unbroken, arrival_s, rate_hz)
        self._outputs.push_signal(samples, self.clock.newest_s, self.clock.spacing_s)

        tally, lag_s = self.tally, self._now() - arrival_s
        tally.lag_s += 0.05 * (lag_s - tally.lag_s)
        tally.worst_lag_s = max(tally.worst_lag_s, lag_s)

    def _resume(self, away_s: float, first_arrival_s: float, rate_hz: float) -> None:
        """Let the sample numbers pass over the time that the device was away."""
        recognition = self.recognition
        if recognition.n_samples:
            recognition.pass_over(max(round(away_s * rate_hz) - 1, 0))
        if not self._is_new_link:
            self._resume_s = first_arrival_s + SETTLE_S
        elif recognition.step_samples:
            # A connection's decisions fall where a replay of its samples alone puts them.
            recognition.pass_over(-recognition.n_samples % recognition.step_samples)
        self._is_new_link = False

    def _bridge(self, block: Block, rate_hz: float) -> Floats:
        """The block's samples, after filler for the lost ones if they are few enough."""
        filler = self.history.bridge(block.n_lost)
        if filler is not None:
            self.tally.bridged_samples += block.n_lost
            return np.concatenate([filler, block.samples])
        detail = (
            f"{1000 * block.n_lost / rate_hz:.0f} ms of signal were lost, too much to bridge. "
            "Bring the device closer, or check its cable"
        )
        self.recognition.fault("lost-samples", detail, self._first_stamp_s(block.samples))
        self.recognition.pass_over(block.n_lost)
        self._resume_s = block.arrival_s + SETTLE_S
        return block.samples

    def _recognize(self, samples: Floats, arrival_s: float, rate_hz: float) -> None:
        recognition, clock = self.recognition, self.clock
        rates_hz, expected_hz = clock.recent_rates_hz, self.model.rate_hz if self.model else rate_hz
        self._is_rate_wrong = is_rate_wrong(rates_hz, expected_hz, self._is_rate_wrong)
        if self._misfit:
            recognition.fault("wrong-model", self._misfit, self._first_stamp_s(samples))
        elif self._is_rate_wrong:
            detail = f"{self._device} {explain_rate(rates_hz, expected_hz, bool(self.model))}"
            recognition.fault("wrong-rate", detail, self._first_stamp_s(samples))
        elif arrival_s >= self._resume_s:
            deadline_s = arrival_s + LATEST_S
            samples = recognition.feed(
                samples, clock.newest_s, clock.spacing_s, lambda: self._now() > deadline_s
            )
            if len(samples):
                detail = "the recognizer fell behind, and skips to the present. Free the processor"
                recognition.fault("overload", detail, self._now())
                self._resume_s = self._now() + SETTLE_S
        if len(samples):
            if recognition.announcer.fault == "overload":
                self.tally.skipped_samples += len(samples)
            recognition.withhold(samples)

    def _first_stamp_s(self, samples: Floats) -> float:
        return self.clock.newest_s - (len(samples) - 1) * self.clock.spacing_s
