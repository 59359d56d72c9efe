"""Runs the recognizer on the live signal, and publishes and records what it finds."""

import math
from collections.abc import Callable, Iterable

from emgd.daemon.errors import user_message
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.streams.detail import EventMessage, LockMessage, StateMessage
from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Floats
from emgd.models.recognizer import Event, Recognizer

STARTING = "starting"
"""The fault before the first samples. It is never sent as a marker."""


class Announcer:
    """Publishes all events, and enforces their order.

    Every ``start`` gets one ``end``, none is sent during a fault or while locked, and time never
    goes back. It needs no recognizer to release, so it can do so even after one has failed.
    ``publish`` takes each event with the number of the sample that it rests on.
    """

    def __init__(self, publish: Callable[[EventMessage, int], None]) -> None:
        self.gesture: str | None = None
        self.fault: str | None = STARTING
        self.detail = "waiting for the first samples"
        self.is_locked = False
        self._publish = publish
        self._last_s = -math.inf

    def start(self, gesture: str, t: float, sample: int, onset_s: float, confidence: float) -> None:
        if self.fault is None and not self.is_locked:
            self.end(t, sample)
            self.gesture = gesture
            self._publish(EventMessage("start", self._at(t), gesture, onset_s, confidence), sample)

    def end(self, t: float, sample: int) -> None:
        gesture, self.gesture = self.gesture, None
        if gesture is not None:
            self._publish(EventMessage("end", self._at(t), gesture), sample)

    def set_fault(self, reason: str, detail: str, t: float, sample: int) -> None:
        """Release first and explain second. A fault that lasts is announced once."""
        self.end(t, sample)
        is_new, self.fault, self.detail = reason != self.fault, reason, detail
        if is_new:
            self._publish(EventMessage("fault", self._at(t), reason=reason, detail=detail), sample)

    def set_ready(self, t: float, sample: int) -> None:
        if self.fault is not None:
            self.fault, self.detail = None, ""
            self._publish(EventMessage("ready", self._at(t)), sample)

    def set_locked(self, is_locked: bool, wake_gesture: str | None, t: float, sample: int) -> None:
        """``wake_gesture`` is None unless the wearer toggled the lock."""
        if is_locked != self.is_locked:
            self.end(t, sample)
            self.is_locked = is_locked
            kind = "lock" if is_locked else "unlock"
            self._publish(LockMessage(kind, self._at(t), wake_gesture), sample)

    def _at(self, t: float) -> float:
        self._last_s = max(t, self._last_s)
        return self._last_s


class LiveRecognition:
    """Gives the recognizer and the recorder the same samples and gaps, so replay equals live."""

    def __init__(self, publish: Callable[[EventMessage], None], recorder: Recorder | None) -> None:
        self.announcer = Announcer(self._announce)
        self.recognizer: Recognizer | None = None
        self.n_samples = 0
        """The number of the next sample."""
        self._publish, self._recorder = publish, recorder
        self._is_running = False
        self._seen_s = 0.0  # the stamp of the newest sample that the recognizer has seen

    @property
    def step_samples(self) -> int:
        """0 with no model."""
        return self.recognizer.model.step_samples if self.recognizer else 0

    @property
    def n_to_decision(self) -> int:
        """How many more samples the next decision needs; 0 with no model."""
        n_step = self.step_samples
        return n_step and n_step - self.n_samples % n_step

    @property
    def advice(self) -> str | None:
        """The recognizer's advice for the wearer, while it has a signal to judge."""
        advice = self.recognizer.advice if self.recognizer and not self.announcer.fault else None
        return advice and user_message(advice)

    def state(self) -> StateMessage:
        announcer, recognizer = self.announcer, self.recognizer
        if recognizer is None:
            return StateMessage(
                fault=announcer.fault, detail=announcer.detail, locked=announcer.is_locked
            )
        is_held = announcer.gesture is not None
        return StateMessage(
            announcer.gesture,
            float(recognizer.decision.confidence) if is_held else 0.0,
            float(recognizer.decision.strength) if is_held else 0.0,
            0.0 if announcer.fault else float(recognizer.energy),
            announcer.fault,
            announcer.detail,
            announcer.is_locked,
            self.advice,
            recognizer.model.gestures,
            recognizer.model.wake_gesture,
        )

    def begin(self, info: SignalInfo, rate_hz: float, recognizer: Recognizer | None) -> None:
        """Go on with another signal or another model."""
        self.release()
        self.recognizer = recognizer
        if self._recorder:
            has_wake = recognizer is not None and recognizer.model.wake_gesture is not None
            self._recorder.begin(info, rate_hz, self.step_samples or 1, has_wake)

    def set_locked(self, is_locked: bool, now_s: float) -> None:
        """Lock or unlock by command."""
        if is_locked != self.announcer.is_locked:
            if self.recognizer:
                self.recognizer.set_locked(is_locked)
            t = self._seen_s if self._is_running else now_s
            self.announcer.set_locked(is_locked, None, t, self.n_samples - 1)

    def release(self) -> None:
        """End what is held, as of the last sample seen, and start afresh on the next."""
        if self._is_running:
            self._is_running = False
            self.announcer.end(self._seen_s, self.n_samples - 1)
            if self._recorder:
                self._recorder.interrupt()

    def fault(self, reason: str, detail: str, t: float) -> None:
        self.release()
        self.announcer.set_fault(reason, detail, t, self.n_samples)

    def pass_over(self, n_lost: int) -> None:
        self.release()
        self.n_samples += n_lost

    def withhold(self, samples: Floats) -> None:
        """Record (n_samples, n_channels) that the recognizer must not see."""
        if self._recorder:
            self._recorder.write(self.n_samples, samples, is_seen=False)
        self.pass_over(len(samples))

    def feed(
        self, samples: Floats, newest_s: float, spacing_s: float, is_late: Callable[[int], bool]
    ) -> Floats:
        """Recognize (n_samples, n_channels), whose last has the stamp ``newest_s``.

        ``is_late`` tells whether it is too late to act on the sample with so many after it. Nothing
        starts or unlocks on such a sample: it and those after it are returned.
        """
        recognizer, announcer = self.recognizer, self.announcer
        newest = self.n_samples + len(samples) - 1

        def stamp(sample: int) -> float:
            return newest_s - (newest - sample) * spacing_s

        while len(samples) and not is_late(0):
            first, part = self.n_samples, samples[: self.n_to_decision or None]
            events = []
            if recognizer is not None:
                if not self._is_running:
                    self._pass_on(recognizer.interrupt(first - recognizer.n_samples), stamp)
                events = recognizer.process(part)
                does_act = any(event.kind in ("start", "unlock") for event in events)
                if does_act and is_late(len(samples) - len(part)):
                    recognizer.set_locked(announcer.is_locked)
                    break
            if self._recorder:
                self._recorder.write(first, part)
            samples, self.n_samples = samples[len(part) :], first + len(part)
            self._is_running, self._seen_s = True, stamp(self.n_samples - 1)

            can_decide = recognizer is None or recognizer.can_decide
            if can_decide:
                announcer.set_ready(stamp(first), first)
            self._pass_on(events, stamp)
            if recognizer is not None and not can_decide:
                # The recognizer keeps getting samples, since it must see the channels return.
                dead = f"{name_dead(recognizer.dead_channels)}. Check electrodes and leads"
                detail = user_message(recognizer.problem or dead)
                announcer.set_fault("bad-signal", detail, self._seen_s, self.n_samples - 1)
        return samples

    def _pass_on(self, events: Iterable[Event], stamp: Callable[[int], float]) -> None:
        for kind, gesture, sample, onset, confidence in events:
            if kind == "end":
                self.announcer.end(stamp(sample), sample)
            elif kind != "start":
                self.announcer.set_locked(kind == "lock", gesture, stamp(sample), sample)
            elif gesture is not None:
                t, onset_s = stamp(sample), stamp(onset)
                self.announcer.start(gesture, t, sample, onset_s, float(confidence))

    def _announce(self, event: EventMessage, sample: int) -> None:
        self._publish(event)
        if self._recorder is None:
            return
        if isinstance(event, LockMessage):
            self._recorder.lock(event.event == "lock", event.gesture, sample + 1)
        else:
            self._recorder.event(event.marker, sample)


def name_dead(channels: tuple[int, ...]) -> str:
    listed = ", ".join(map(str, channels))
    subject = f"channel {listed} is" if len(channels) == 1 else f"channels {listed} are"
    return f"{subject} flat or at the rail"
