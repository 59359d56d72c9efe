"""Turns samples into events, the same however they are cut into chunks."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgd.models.caution import DEFAULT_CAUTION, check_caution
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.lock import Lock
from emgd.models.model import Model
from emgd.models.recipes.decision import REST, Decision
from emgd.models.signal.filters import CausalFilter
from emgd.models.signal.scale import ScaleWatch
from emgd.models.signal.segmenter import Segmenter
from emgd.models.signal.stuck import StuckWatch

_CHUNK_SAMPLES = 10_000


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
        self.dead_channels: tuple[int, ...] = ()
        """Channels in use that are flat or sit at the rail, counted from 1."""
        self.can_decide = True
        """False while the other channels cannot make up for the dead ones; nothing is held then."""
        self.advice: str | None = None
        """A sentence for the wearer, while something keeps gestures from being recognized."""
        is_locked = model.wake is not None if locked is None else locked
        self._lock = Lock(model.rate_hz, is_locked, relock_s, first_sample)
        self._wake_number = model.gestures.index(model.wake.gesture) + 1 if model.wake else None
        self._was_waking = False
        self.scale_watch = model.scale and ScaleWatch(model.scale, unit)
        self.problem: str | None = None
        """Why it cannot decide, and the cure."""
        self.hum_hz = 0.0
        """The mains frequency while hum that the model does not filter is being removed; else 0."""
        self._decider = model.rule.start(caution, adaptive)
        self._columns = np.array(model.frontend.columns)
        self._start: Event | None = None
        self._n_filled = 0
        self._restart()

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
        self._restart()
        return events

    def _restart(self) -> None:
        model = self.model
        self._filter = CausalFilter(model.filter_sections)
        self._segmenter = Segmenter(model.gate)
        self._decider.restart()
        self._lock.restart()
        self._watch = StuckWatch(model.frontend.stillness, model.rate_hz)
        self._dead: tuple[int, ...] = ()
        self.energy, self.dead_channels, self.can_decide = 0.0, (), True
        self._block = np.empty((model.step_samples, len(self._columns)))
        self._n_filled = 0

    def _step(self) -> list[Event]:
        decision, lock, newest = self._decide(self._block), self._lock, self.n_samples - 1
        is_waking = decision.gesture == self._wake_number
        is_new = decision.gesture not in (0, self.decision.gesture)
        if is_waking or (is_new and not lock.admits(decision, newest)):
            decision = REST
        if decision.gesture:
            lock.note_use(newest)
        events = self._follow(decision)
        if is_waking and not self._was_waking:
            events += self._toggle(self.model.wake_gesture)
        elif lock.is_due(newest):
            events += self._toggle(None)
        self._was_waking = is_waking
        return events

    def _toggle(self, gesture: str | None) -> list[Event]:
        newest = max(self.n_samples - 1, 0)
        if self.is_locked:
            self._lock.unlock(newest, self.energy)
            return [Event("unlock", gesture, newest, newest, 1.0)]
        self._lock.is_locked = True
        return [*self._follow(REST), Event("lock", gesture, newest, newest, 1.0)]

    def _decide(self, block: Floats) -> Decision:
        filtered = self._filter.process(block)
        if (dead := self._watch.step(block)) != self._dead:
            self._note_dead(dead)
        if not self.can_decide:
            self.energy = 0.0
            return REST
        if dead and self.model.imputation:
            self.model.imputation.fill(filtered, dead)
        energy, is_open = self._segmenter.process(filtered)
        self.energy = float(energy[-1])
        may_learn = not (self.is_locked or dead or self._watch.is_in_doubt)
        decision = self._decider.step(filtered, is_open, may_learn)
        self.advice = decision.advice
        self._lock.watch(decision, len(block), bool(is_open[-1]), self.energy)
        # A jump to the rail looks like a strong gesture until the channel is known to be dead.
        is_new = decision.gesture != self.decision.gesture
        return REST if is_new and self._watch.is_in_doubt else decision

    def _note_dead(self, dead: tuple[int, ...]) -> None:
        model = self.model
        if not self.can_decide:  # what they hold is from before the fault
            self._segmenter = Segmenter(model.gate)
            self._decider.restart()
            self._lock.restart()
        self._dead = dead
        self.dead_channels = tuple(model.frontend.channels[column] for column in dead)
        self.can_decide = not dead or bool(model.imputation and model.imputation.can_replace(dead))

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
    chunks = ((first, signal.samples[first:stop]) for first, stop in signal.unbroken_spans())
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
    holds are a gap. Unless ``locked`` is given, the lock follows ``about.locks``.
    """
    model.frontend.check_fits(about.name, about.rate_hz, about.n_channels)
    locks = deque((round(t * about.rate_hz), state) for t, state in about.locks if locked is None)
    while locks and locks[0][0] <= 0:
        locked = locks.popleft()[1]
    recognizer = Recognizer(model, caution, locked=locked, adaptive=adaptive, unit=about.unit)
    scale = recognizer.scale_watch
    for first, samples in chunks:
        if first != recognizer.n_samples:
            yield from recognizer.interrupt(first - recognizer.n_samples)
        while (at := recognizer.n_samples - first) < len(samples):
            while locks and locks[0][0] <= recognizer.n_samples:
                yield from recognizer.set_locked(locks.popleft()[1])
            stop = min(at + _CHUNK_SAMPLES, locks[0][0] - first if locks else len(samples))
            yield from recognizer.process(samples[at:stop])
    yield from recognizer.interrupt()
    for _, state in locks:
        yield from recognizer.set_locked(state)
    if scale:
        scale.report(about.name)
