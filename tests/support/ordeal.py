"""The daemon's own loop on a simulated clock, under faults that come alone or overlap.

The world knows when each sample was really taken, so it can tell a start from the past.
"""

import logging
import math
import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from msgspec.structs import replace

from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Engine, Tuning
from emgd.daemon.runtime.journal import LogRelay
from emgd.daemon.runtime.loop import Loop
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.daemon.service.notify import Notifier
from emgd.daemon.streams.detail import EventMessage, StateMessage
from emgd.drivers.samples import Floats
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.source import SignalInfo
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Model
from emgd.models.training import train
from tests.support.worn import Arm, simulated_model

STALE_S = 0.3
"""A start on a sample that was taken longer ago than this is from the past."""
_TICK_S = 0.02
_SOURCE_PATIENCE_S = 2.5  # of silence, after which a real source reports and connects anew


def envelope_wearer() -> SimulatedWearer:
    return SimulatedWearer(1, 200.0, "envelope", limits=(0, 1023))


@cache
def envelope_model() -> Model:
    return train([LabelledSignal.of(envelope_wearer().record(["fist"]))], one_gesture=True)


class _Ring(RingBuffer):
    def wait(self, n_samples: int, n_step: int, rate_hz: float, timeout_s: float) -> bool:
        return super().wait(n_samples, n_step, rate_hz, 0.0)


class _Tap:
    """In the recorder's place, it counts the samples that the engine has dealt with."""

    def __init__(self, recorder: Recorder | None) -> None:
        self.n_samples, self._recorder = 0, recorder

    def write(self, first: int, samples: Floats, is_seen: bool = True) -> None:
        self.n_samples += len(samples)
        if self._recorder:
            self._recorder.write(first, samples, is_seen)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._recorder, name) if self._recorder else lambda *_: None


class World:
    """An arm, a device and a link on one side of the loop, and its outlets on the other."""

    is_detail_wanted = False

    def __init__(
        self,
        is_envelope: bool = False,
        recorder: Recorder | None = None,
        *,
        jitter_s: float = 0.0,
        drift: float = 0.0,
        has_counter: bool = False,
        seed: int = 0,
    ) -> None:
        self.arm = Arm(envelope_wearer() if is_envelope else SimulatedWearer())
        self.model = envelope_model() if is_envelope else simulated_model()
        self.chance = np.random.default_rng(seed)
        self.now_s = self._sampled_s = self._heard_s = self._tick_s = 100.0
        self.troubles: dict[str, float] = {}
        """Those of the link and the machine that ``tick`` obeys, each with its size."""
        self.catch_up = math.inf
        """How many times faster than real time the link can deliver."""
        self.events: list[EventMessage] = []
        self.sent_s: list[float] = []
        self.start_ages_s: list[float] = []
        self.beats: list[tuple[float, StateMessage]] = []
        self.stamps_s: list[float] = []
        self.taken_s: list[float] = []
        """When each sample that reached the daemon was taken."""
        self.shapes: list[tuple[int, float | None]] = []

        self._rate_hz, self._jitter_s = self.model.rate_hz * (1 + drift), jitter_s
        self._has_counter, self._is_connected = has_counter, False
        self._queue: deque[tuple[int, float, Floats]] = deque()  # number, time taken, values
        self._n_taken = self._n_due = 0
        self._credit = 0.0  # samples that the link may deliver
        self._tap = _Tap(recorder)
        self.info = SignalInfo(self.model.n_channels, self.model.rate_hz, resolution=1.0)
        self.ring = _Ring(lambda: self.now_s, 1 << 22)
        outlets: Any = self
        no_status: Any = None  # nobody asks for it
        tap: Any = self._tap
        self.engine = Engine("the device", None, self, self._read_clock, tap)
        self._loop = Loop(
            self.ring, self.engine, outlets, no_status, Notifier(), lambda: self.now_s
        )
        self.engine.use_model(self.model, Tuning())

    def describe_signal(self, info: SignalInfo) -> None:
        self.shapes.append((info.n_channels, info.rate_hz))

    def describe_gestures(self, gestures: tuple[str, ...]) -> None:
        self.gestures = gestures

    def push_signal(self, samples: Floats, newest_s: float, spacing_s: float) -> None:
        self.stamps_s += (newest_s - spacing_s * np.arange(len(samples))[::-1]).tolist()

    def push_state(self, state: StateMessage, t: float) -> None:
        self.beats.append((t, state))

    def push_event(self, event: EventMessage) -> None:
        self.events.append(event)
        self.sent_s.append(self.now_s)
        if event.event == "start":
            deciding = self._tap.n_samples - self.engine.tally.bridged_samples - 1
            self.start_ages_s.append(self.now_s - self.taken_s[deciding])

    def markers(self, since: int = 0) -> list[str]:
        return [event.marker for event in self.events[since:]]

    @property
    def held(self) -> str | None:
        """As a subscriber knows it, from the events."""
        last = next((e for e in reversed(self.events) if e.event in ("start", "end")), None)
        return last.gesture if last and last.event == "start" else None

    @property
    def stamp_errors_s(self) -> Floats:
        """Of the samples published so far."""
        return np.abs(np.subtract(self.stamps_s, self.taken_s[: len(self.stamps_s)]))

    @property
    def is_caught_up(self) -> bool:
        return not self._queue or self._queue[0][1] > self.now_s - 0.03

    def play(self, duration_s: float, until: Callable[[], object] = lambda: False) -> None:
        end_s = self.now_s + duration_s - 1e-9
        while self.now_s < end_s and not until():
            self.tick()

    def hold(self, gesture: str = "fist") -> int:
        """Rest, then hold. Gives the position just after the ``start``."""
        self.arm.wearer.perform(None)
        self.play(1.2)
        self.arm.wearer.perform(gesture)
        self.play(2.0, until=lambda: self.held)
        return len(self.events)

    @contextmanager
    def troubled(self, kind: str, size: float = 1.0) -> Iterator[None]:
        self.troubles[kind] = size
        yield
        self.troubles.pop(kind, None)

    def tick(self) -> None:
        """The device samples for 20 ms, the link delivers what it can, and the loop turns."""
        before_s = self._tick_s
        self._tick_s = max(self._tick_s + _TICK_S, self.now_s - self._jitter_s)
        self._sample()
        self.now_s = max(self.now_s, self._tick_s + self._jitter_s * self.chance.random())
        self._deliver(before_s)
        if "frozen" not in self.troubles:
            self._loop.turn()

    def _sample(self) -> None:
        rate_hz = self._rate_hz * self.troubles.get("rate", 1.0)
        n_samples = int((self._tick_s - self._sampled_s) * rate_hz + 1e-6)
        n_between = round(1 / self.troubles.get("thinned", 1.0))
        for values in self.arm.read(n_samples):
            self._sampled_s += 1 / rate_hz
            self._n_taken += 1
            if "silent" not in self.troubles and self._n_taken % n_between == 0:
                self._queue.append((self._n_taken, self._sampled_s, values))

    def _deliver(self, before_s: float) -> None:
        troubles, queue = self.troubles, self._queue
        is_between_lumps = (lump_s := troubles.get("lumps")) and (
            before_s // lump_s == self._tick_s // lump_s
        )
        is_stopped = "stalled" in troubles or "silent" in troubles
        pace = 0.0 if is_stopped else troubles.get("throttled", self.catch_up)
        self._credit = min(self._credit + pace * self._rate_hz * (self._tick_s - before_s), 1e9)
        if "unplugged" in troubles or (self._heard_s == math.inf and (is_stopped or pace < 1)):
            queue.clear()  # a device without power keeps nothing
            self._is_connected, self._heard_s, self._credit = False, math.inf, 0.0
            self.ring.on_fault("no-device", "gone")
        elif self.now_s - self._heard_s > _SOURCE_PATIENCE_S:
            self._is_connected, self._heard_s = False, self.now_s
            self.ring.on_fault("no-data", "silent")
        if is_stopped or is_between_lumps:
            return
        rows = [queue.popleft() for _ in range(min(int(self._credit), len(queue)))]
        self._credit = (self._credit - len(rows)) % 1
        if rows and not self._is_connected:
            self._is_connected, self._n_due = True, rows[0][0]
            self.ring.on_connect(self.info)
        first = 0
        for at, (number, _, _) in enumerate(rows, 1):
            if at == len(rows) or rows[at][0] != number + 1:
                n_lost = rows[first][0] - self._n_due if self._has_counter else 0
                self.ring.on_samples(np.array([row[2] for row in rows[first:at]]), n_lost)
                first, self._n_due, self._heard_s = at, number + 1, self.now_s
        self.taken_s += [row[1] for row in rows]

    def _read_clock(self) -> float:
        self.now_s += self.troubles.get("slow", 0.0)
        return self.now_s


@dataclass(frozen=True)
class Fault:
    """A kind of fault. ``begin`` takes a size from 0 to 1, and puts its undoing on the stack."""

    begin: Callable[[World, float, ExitStack], object]
    lasts_s: tuple[float, float]
    limit_s: float | None
    """The time in which it must release, if it must."""


def _trouble(kind: str, low: float = 1.0, high: float = 1.0) -> Callable[..., object]:
    return lambda world, size, stack: stack.enter_context(
        world.troubled(kind, low + size * (high - low))
    )


def _backlog(kind: str, low: float = 1.0, high: float = 1.0) -> Callable[..., object]:
    def begin(world: World, size: float, stack: ExitStack) -> None:
        world.catch_up = 1 + 0.02 * 500 ** world.chance.random()
        _trouble(kind, low, high)(world, size, stack)

    return begin


def _on_arm(name: str, value: Callable[[World, float], object]) -> Callable[..., object]:
    def begin(world: World, size: float, stack: ExitStack) -> None:
        stack.callback(setattr, world.arm, name, getattr(Arm(world.arm.wearer), name))
        setattr(world.arm, name, value(world, size))

    return begin


def _lock(world: World, _size: float, stack: ExitStack) -> None:
    world.engine.set_locked(True)
    stack.callback(world.engine.set_locked, False)


def _change_model(world: World, size: float, _stack: ExitStack) -> None:
    renamed = replace(world.model, gestures=tuple(map(str.upper, world.model.gestures)))
    with suppress(ValueError):  # refused while the device runs at another rate
        world.engine.use_model(renamed if size > 0.5 else world.model, Tuning(0.3 + 0.4 * size))


def _block_log(_world: World, _size: float, stack: ExitStack) -> None:
    """The daemon's log leads through its relay to a pipe that is full, and the cable is pulled."""
    outlet, inlet = os.pipe()
    relay, logger = LogRelay(inlet), logging.getLogger("emgd")
    handler = logging.StreamHandler(stack.enter_context(os.fdopen(inlet, "w")))
    stack.callback(relay.close)
    stack.callback(os.close, outlet)
    logger.addHandler(handler)
    stack.callback(logger.removeHandler, handler)
    handler.stream.write(200 * f"{'.' * 1000}\n")
    stack.enter_context(_world.troubled("unplugged"))


def _all_at_the_rail(world: World, _size: float) -> dict[int, float]:
    return dict.fromkeys(range(1, world.model.n_channels + 1), 1023.0)


FAULTS = {
    "silence": Fault(_trouble("silent"), (0.3, 3.0), 0.25),
    "unplugged": Fault(_trouble("unplugged"), (0.3, 2.0), 0.25),
    "backlog": Fault(_backlog("stalled"), (0.3, 3.0), 0.25),
    "trickle": Fault(_trouble("thinned", 0.05, 0.1), (0.5, 3.0), 0.3),
    "trickle, then backlog": Fault(_backlog("throttled", 0.02, 0.1), (0.5, 2.0), 0.3),
    "slow link": Fault(_backlog("throttled", 0.3, 0.7), (1.0, 3.0), 0.8),
    "lumps": Fault(_trouble("lumps", 0.3, 1.5), (2.0, 4.0), 0.55),
    "wrong rate": Fault(_trouble("rate", 0.5, 0.8), (2.5, 4.0), 2.5),
    "brief hiccup": Fault(_trouble("stalled"), (0.02, 0.14), None),
    "brief loss": Fault(_trouble("silent"), (0.02, 0.14), None),
    "frozen loop": Fault(_trouble("frozen"), (0.1, 1.0), None),
    "slow recognizer": Fault(_trouble("slow", 0.1, 0.2), (0.8, 1.5), 0.8),
    "at the rail": Fault(_on_arm("stuck", _all_at_the_rail), (1.0, 2.0), 1.0),
    "plateau": Fault(_on_arm("plateau", lambda _, size: 500 + 400 * size), (10.0, 11.0), 10.0),
    "hum": Fault(_on_arm("hum_hz", lambda _, size: 50 if size < 0.5 else 60), (1.0, 3.0), None),
    "blocked log": Fault(_block_log, (0.3, 1.0), 0.25),
    "lock": Fault(_lock, (0.2, 2.0), 0.05),
    "new model": Fault(_change_model, (0.1, 0.2), 0.05),
}


@dataclass
class Findings:
    """What an ordeal showed."""

    n_faults: int = 0
    releases_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """By kind, or ``overlapping``: from the fault to ``end``, where one was due."""
    left_held: list[str] = field(default_factory=list)
    """The faults during which a gesture stayed held for longer than their limit."""
    never_recovered: list[str] = field(default_factory=list)
    n_starts: int = 0
    n_stale_starts: int = 0


def suffer(world: World, kinds: list[str], findings: Findings) -> None:
    """Hold a gesture, have the faults begin one after another, and play on until all is well.

    The wearer goes on making gestures, so that any backlog has some in it.
    """
    chance, wearer = world.chance, world.arm.wearer
    gestures, announcer = world.model.gestures, world.engine.recognition.announcer
    world.hold(str(chance.choice(gestures)))
    world.play(0.2 * chance.random())
    began_s, since, was_held = world.now_s, len(world.events), world.held
    begins_s = began_s + np.cumsum([0, *chance.uniform(0, 2, len(kinds) - 1)])
    waiting, active = deque(zip(begins_s, kinds, strict=True)), []
    cue_s, well_s = began_s + chance.uniform(0.9, 1.5), began_s
    while waiting or active or not world.is_caught_up or announcer.fault:
        if waiting and waiting[0][0] <= world.now_s:
            fault, stack = FAULTS[waiting.popleft()[1]], ExitStack()
            fault.begin(world, chance.random(), stack)
            lasts_s = chance.uniform(*fault.lasts_s)
            if world.catch_up < 1.2 and {"stalled", "throttled"} & set(world.troubles):
                lasts_s = min(lasts_s, fault.lasts_s[0] + 0.2)  # or it would drain for minutes
            active.append((world.now_s + lasts_s, stack))
        if world.now_s >= cue_s:
            wearer.perform(str(chance.choice(gestures)) if chance.random() < 0.5 else None)
            cue_s += chance.uniform(0.6, 1.2)
        world.tick()
        for ending in [one for one in active if one[0] <= world.now_s]:
            active.remove(ending)
            ending[1].close()
        if waiting or active or not world.is_caught_up:
            well_s = world.now_s
        elif world.now_s > well_s + 6:
            findings.never_recovered.append(f"{' + '.join(kinds)}: {announcer.fault}")
            break
    world.catch_up = math.inf
    findings.n_faults += len(kinds)

    limit_s = FAULTS[kinds[0]].limit_s
    # Nothing can be sent while the loop itself stands still.
    if was_held and limit_s and not {"frozen loop", "slow recognizer"} & set(kinds[1:]):
        sent = zip(world.events[since:], world.sent_s[since:], strict=True)
        release_s = next((t for event, t in sent if event.event == "end"), math.inf) - began_s
        findings.releases_s["overlapping" if kinds[1:] else kinds[0]].append(release_s)
        if release_s > limit_s:
            findings.left_held.append(f"{' + '.join(kinds)}: {release_s:.3f} s")


def ordeal(
    seed: int, n_faults: int, recorder: Recorder | None = None, without: tuple[str, ...] = ()
) -> tuple[World, Findings]:
    """The seed chooses the signal, the link's jitter and drift, and the faults."""
    chance, findings, is_envelope = np.random.default_rng(seed), Findings(), seed % 2 == 1
    world = World(
        is_envelope,
        recorder,
        jitter_s=float(chance.choice([0.001, 0.01, 0.025])),
        drift=chance.uniform(-0.005, 0.005),
        has_counter=bool(chance.integers(2)),
        seed=seed,
    )
    kinds = [kind for kind in FAULTS if kind not in (*without, "hum" if is_envelope else "plateau")]
    world.play(2.0)
    while (n_left := n_faults - findings.n_faults) > 0:
        n_at_once = min(chance.choice([1, 1, 2, 3]), n_left)
        suffer(world, chance.choice(kinds, n_at_once, replace=False).tolist(), findings)
    with world.troubled("silent"):
        world.play(0.3)
    findings.n_starts = len(world.start_ages_s)
    findings.n_stale_starts = sum(age_s > STALE_S for age_s in world.start_ages_s)
    return world, findings
