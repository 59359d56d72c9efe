"""Gives the recognizer and the recorder the same samples and gaps, so that replay equals live."""

from collections.abc import Callable

from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.announcer import Announcer
from emgd.daemon.streams.detail import EventMessage, StateMessage
from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.recognizer import Recognizer


class LiveRecognition:
    """Numbers the samples, runs the model if there is one, and announces what it finds."""

    def __init__(self, publish: Callable[[EventMessage], None], recorder: Recorder | None) -> None:
        self.announcer = Announcer(self._announce)
        self.recognizer: Recognizer | None = None
        self.n_samples = 0
        """The number of the next sample."""
        self._publish, self._recorder = publish, recorder
        self._is_running = False
        self._seen_s = 0.0

    @property
    def step_samples(self) -> int:
        """0 with no model."""
        return self.recognizer.model.step_samples if self.recognizer else 0

    @property
    def n_to_decision(self) -> int:
        """How many more samples the next decision needs; 0 with no model."""
        n_step = self.step_samples
        return n_step and n_step - self.n_samples % n_step

    def state(self) -> StateMessage:
        announcer, recognizer = self.announcer, self.recognizer
        if recognizer is None or announcer.fault:
            return StateMessage(fault=announcer.fault, detail=announcer.detail)
        energy = float(recognizer.energy)
        if announcer.gesture is None:
            return StateMessage(energy=energy)
        now = recognizer.decision
        return StateMessage(announcer.gesture, float(now.confidence), float(now.strength), energy)

    def begin(self, info: SignalInfo, rate_hz: float, model: Model | None, caution: float) -> None:
        """Go on with another signal or another model."""
        self.release()
        self.recognizer = Recognizer(model, caution, self.n_samples) if model else None
        if self._recorder:
            self._recorder.begin(info, rate_hz, self.step_samples or 1)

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
        self, samples: Floats, newest_s: float, spacing_s: float, is_late: Callable[[], bool]
    ) -> Floats:
        """Recognize (n_samples, n_channels), whose last has the stamp ``newest_s``.

        Returns the samples left over once ``is_late``: no ``start`` is sent from then on.
        """
        recognizer, announcer = self.recognizer, self.announcer
        newest = self.n_samples + len(samples) - 1

        def stamp(sample: int) -> float:
            return newest_s - (newest - sample) * spacing_s

        while len(samples) and not is_late():
            first, part = self.n_samples, samples[: self.n_to_decision or None]
            events = []
            if recognizer is not None:
                if not self._is_running:
                    recognizer.interrupt(first - recognizer.n_samples)
                events = recognizer.process(part)
                if any(event.kind == "start" for event in events) and is_late():
                    break
            if self._recorder:
                self._recorder.write(first, part)
            samples, self.n_samples = samples[len(part) :], first + len(part)
            self._is_running, self._seen_s = True, stamp(self.n_samples - 1)

            can_decide = recognizer is None or recognizer.can_decide
            if can_decide:
                announcer.set_ready(stamp(first), first)
            for kind, gesture, sample, onset, confidence in events:
                if kind == "start":
                    announcer.start(gesture, stamp(sample), sample, stamp(onset), float(confidence))
                else:
                    announcer.end(stamp(sample), sample)
            if recognizer is not None and not can_decide:
                # The recognizer keeps getting samples, since it must see the channels return.
                detail = f"{name_dead(recognizer.dead_channels)}. Check electrodes and leads"
                announcer.set_fault("bad-signal", detail, self._seen_s, self.n_samples - 1)
        return samples

    def _announce(self, event: EventMessage, sample: int) -> None:
        self._publish(event)
        if self._recorder:
            self._recorder.event(event.marker, sample)


def name_dead(channels: tuple[int, ...]) -> str:
    listed = ", ".join(map(str, channels))
    subject = f"channel {listed} is" if len(channels) == 1 else f"channels {listed} are"
    return f"{subject} flat or at the rail"
