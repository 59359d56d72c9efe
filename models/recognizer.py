"""Turns samples into events, the same however they are cut into chunks."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgd.models.caution import DEFAULT_CAUTION, check_caution
from emgd.models.conditioning import Conditioner
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.lock import Lock
from emgd.models.model import Model
from emgd.models.recipes.decision import REST, Decider, Decision
from emgd.models.recipes.default.wake import WakeSpotter
from emgd.models.signal.segmenter import Segmenter

_CHUNK_SAMPLES = 10_000
_LONGEST_BRIDGE_S = 0.5  # a held gesture outlasts the coming or going of hum by this much at most
_WAKE_TAIL_S = 0.3  # after the wake gesture was seen, what looks like another is only its end


class Event(NamedTuple):
    """A gesture starts or ends, or the lock turns. Time is counted in samples, from 0."""

    kind: Literal["start", "end", "lock", "unlock"]
    gesture: str | None
    """None only where the lock turned without the wake gesture."""
    sample: int
    """The newest sample that the decision used."""
    onset_sample: int
    """Where the muscles started."""
    confidence: float


class Recognizer:
    """Runs a model on one signal. Every ``start`` that it returns is followed by one ``end``.

    ``caution`` runs from 0 (quickest) to 1 (fewest wrong events). ``first_sample`` numbers the
    first sample given. Decisions fall on multiples of ``model.step_samples``.

    It begins ``locked`` if told to, and by default if the model has a wake gesture. It locks after
    ``relock_s`` with no gesture. Unless ``adaptive``, it does not follow changes in the signal.
    ``unit`` is the signal's, if it states one.
    """

    def __init__(
        self,
        model: Model,
        caution: float = DEFAULT_CAUTION,
        first_sample: int = 0,
        *,
        locked: bool | None = None,
        relock_s: float | None = None,
        adaptive: bool = True,
        unit: str = "",
    ) -> None:
        check_caution(caution)
        self.model = model
        self.n_samples = first_sample
        """The number of the next sample."""
        self.decision: Decision = REST
        """The present gesture, with its confidence and strength."""
        self.energy = 0.0
        """The segmenter's present energy, to set against the levels of ``model.gate``."""
        is_locked = model.wake is not None if locked is None else locked
        self._lock = Lock(model.rate_hz, is_locked, relock_s, first_sample)
        self._wake_number = model.gestures.index(model.wake.gesture) + 1 if model.wake else None
        self._conditioner = Conditioner(model, unit)
        self._decider: Decider = model.rule.start(caution, adaptive)
        self._columns = np.array(model.frontend.columns)
        self._block = np.empty((model.step_samples, len(self._columns)))
        self._n_filled = 0
        self._start: Event | None = None
        self._restart()

    @property
    def dead_channels(self) -> tuple[int, ...]:
        """Channels in use that carry no muscle's signal, counted from 1."""
        return tuple(self.model.frontend.channels[column] for column in self._conditioner.dead)

    @property
    def problem(self) -> str | None:
        """Why the signal is too bad to decide on, and the cure. Nothing is held meanwhile."""
        return self._conditioner.problem

    @property
    def can_decide(self) -> bool:
        return self.problem is None

    @property
    def hum_hz(self) -> float:
        """50 or 60 while hum is being removed that the model's own filter leaves; else 0."""
        return self._conditioner.hum.mains_hz

    @property
    def advice(self) -> str | None:
        """A sentence for the wearer, while something keeps gestures from being recognized."""
        return self._conditioner.scale_mismatch or self._decided.advice

    @property
    def is_locked(self) -> bool:
        return self._lock.is_locked

    def set_locked(self, locked: bool) -> list[Event]:
        """Lock or unlock. What is held ends first, and what is under way at an unlock never starts.

        There is no event if it is so already.
        """
        return self._toggle(None) if locked != self.is_locked else []

    def process(self, chunk: ArrayLike) -> list[Event]:
        """Take the next unfiltered (n_samples, n_channels) of the device's full frames."""
        frames = np.asarray(chunk, dtype=np.float64)
        if frames.ndim != 2:
            raise ModelError(f"samples have shape {frames.shape}; give (n_samples, n_channels)")
        self.model.frontend.check_fits("the signal", None, frames.shape[1])
        if not np.isfinite(frames).all():
            raise ModelError("samples hold NaN or infinity; call interrupt() in place of lost ones")
        events: list[Event] = []
        n_step = self.model.step_samples
        while len(frames):
            at = self.n_samples % n_step
            part, frames = frames[: n_step - at], frames[n_step - at :]
            self._block[at : at + len(part)] = part[:, self._columns]
            self._n_filled += len(part)
            self.n_samples += len(part)
            if self.n_samples % n_step == 0:
                if self._n_filled == n_step:
                    events += self._step()
                self._n_filled = 0
        return events

    def interrupt(self, n_lost: int = 0) -> list[Event]:
        """End what is held, pass over ``n_lost`` samples, and start afresh on the next."""
        events = self._follow(REST)
        self.n_samples += n_lost
        self._n_filled = 0
        self._conditioner.restart()
        self._restart()
        return events

    def report_scale(self, name: str) -> None:
        """At the end of the recording ``name``: refuse another unit, and warn of another scale."""
        if self._conditioner.scale_watch:
            self._conditioner.scale_watch.report(name)

    def _restart(self) -> None:
        model = self.model
        self._segmenter = Segmenter(model.gate)
        self._spotter = WakeSpotter(model.wake, model.rate_hz) if model.wake else None
        self._decider.restart()
        self._lock.restart()
        self._decided = REST
        self._wake_seen_at = self._trusted_at = -math.inf
        self.energy = 0.0

    def _step(self) -> list[Event]:
        conditioner, lock, newest = self._conditioner, self._lock, self.n_samples - 1
        could_decide = self.can_decide
        energy = self.energy if could_decide else math.inf
        filtered = conditioner.step(self._block, energy, is_held=self._decided.gesture > 0)
        if could_decide != self.can_decide:  # what the stages hold is from before the fault
            self._restart()
        decision = self._vet(self._decide(filtered), filtered) if self.can_decide else REST
        if decision.gesture:
            lock.note_use(newest)
        events = self._follow(decision)
        is_woken = self.can_decide and self._spotter and self._spotter.step(filtered)
        if is_woken and not conditioner.is_in_doubt:
            events += self._toggle(self.model.wake_gesture)
        elif lock.is_due(newest):
            events += self._toggle(None)
        return events

    def _decide(self, filtered: Floats) -> Decision:
        conditioner = self._conditioner
        energy, is_open = self._segmenter.process(filtered)
        self.energy = float(energy[-1])
        if not conditioner.hum.is_settling:
            self._trusted_at = self.n_samples
        elif self._is_bridging() and self._decided.gesture == self.decision.gesture:
            return self._decided  # the decider is spared a disturbance that could end the gesture
        may_learn = not (self.is_locked or conditioner.dead or conditioner.is_in_doubt)
        decision = self._decider.step(filtered, is_open, may_learn)
        if decision.gesture != self._decided.gesture and is_open[-1]:
            conditioner.hum.look_closely()
        self._lock.watch(decision, len(filtered), bool(is_open[-1]), self.energy)
        self._decided = decision
        return decision

    def _is_bridging(self) -> bool:
        """Whether the held gesture is kept as it is, while hum comes or goes."""
        is_brief = self.n_samples - self._trusted_at < _LONGEST_BRIDGE_S * self.model.rate_hz
        return self._conditioner.hum.is_settling and self.decision.gesture > 0 and is_brief

    def _vet(self, decision: Decision, filtered: Floats) -> Decision:
        """The decision that may be acted on, given the faults, the lock and the wake gesture."""
        conditioner, newest, rate_hz = self._conditioner, self.n_samples - 1, self.model.rate_hz
        if self._is_bridging():
            return self.decision
        if decision.gesture == self._wake_number:
            self._wake_seen_at = newest
            return REST
        if decision.gesture in (0, self.decision.gesture):
            return decision
        may_start = (
            self._lock.admits(decision, newest)
            and newest - self._wake_seen_at > _WAKE_TAIL_S * rate_hz
            and not conditioner.is_in_doubt
            and not conditioner.is_beyond_muscle(filtered)
        )
        return decision if may_start else REST

    def _toggle(self, gesture: str | None) -> list[Event]:
        newest = max(self.n_samples - 1, 0)
        if self.is_locked:
            self._lock.unlock(newest, self.energy)
            return [Event("unlock", gesture, newest, newest, 1.0)]
        self._lock.is_locked = True
        return [*self._follow(REST), Event("lock", gesture, newest, newest, 1.0)]

    def _follow(self, decision: Decision) -> list[Event]:
        """The events that lead from the last decision to this one."""
        events: list[Event] = []
        newest = self.n_samples - 1
        if decision.gesture != self.decision.gesture:
            if self._start is not None:
                events.append(self._start._replace(kind="end", sample=newest))
                self._start = None
            if decision.gesture:
                name = self.model.gestures[decision.gesture - 1]
                onset = max(newest - decision.age_samples, 0)
                self._start = Event("start", name, newest, onset, decision.confidence)
                events.append(self._start)
        self.decision = decision
        return events + self._follow(REST) if decision.is_over else events


def replay(
    model: Model,
    signal: LabelledSignal,
    caution: float = DEFAULT_CAUTION,
    *,
    locked: bool | None = None,
    adaptive: bool = True,
) -> Iterator[Event]:
    """The events of a recording. A gap releases, as does the recording's end."""
    chunks = (
        (first, signal.samples[first:end])
        for first, stop in signal.unbroken_spans()
        for end in (first, stop)
    )
    return replay_chunks(model, signal, chunks, caution, locked=locked, adaptive=adaptive)


def replay_chunks(
    model: Model,
    about: LabelledSignal,
    chunks: Iterable[tuple[int, Floats]],
    caution: float = DEFAULT_CAUTION,
    *,
    locked: bool | None = None,
    adaptive: bool = True,
) -> Iterator[Event]:
    """As ``replay``, in constant memory. ``about`` describes the recording, and needs no samples.

    A chunk is the number of its first sample, and (n_samples, n_channels). Samples that no chunk
    holds are a gap, and so is an empty chunk. Unless ``locked`` is given, the lock follows
    ``about.locks``.
    """
    model.frontend.check_fits(about.name, about.rate_hz, about.n_channels)
    locks = deque((round(t * about.rate_hz), state) for t, state in about.locks if locked is None)
    while locks and locks[0][0] <= 0:
        locked = locks.popleft()[1]
    recognizer = Recognizer(model, caution, locked=locked, adaptive=adaptive, unit=about.unit)
    for first, samples in chunks:
        if first != recognizer.n_samples or not len(samples):
            yield from recognizer.interrupt(first - recognizer.n_samples)
        while (at := recognizer.n_samples - first) < len(samples):
            while locks and locks[0][0] <= recognizer.n_samples:
                yield from recognizer.set_locked(locks.popleft()[1])
            stop = min(at + _CHUNK_SAMPLES, locks[0][0] - first if locks else len(samples))
            yield from recognizer.process(samples[at:stop])
    yield from recognizer.interrupt()
    for _, state in locks:
        yield from recognizer.set_locked(state)
    recognizer.report_scale(about.name)
