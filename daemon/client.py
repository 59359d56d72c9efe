"""Follow a running daemon from a control loop. It needs only pylsl, which needs numpy.

with Client() as client:
    while True:
        state = client.state()  # never blocks; rest and unhealthy if the daemon is gone
"""

import atexit
import json
import math
import queue
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, Self

from emgd.daemon.names import DEFAULT_NAME, check_name, source_id
from emgd.drivers.transports.lsl_library import load_lsl

__all__ = ["Client", "Event", "State"]

HEARTBEAT_TIMEOUT_S = 0.25
_NO_DAEMON = "no-daemon"
_PULL_S = 0.025
_SEARCH_S = 0.7  # liblsl asks its known peers only after 0.5 s
_GIVE_UP_S = 2.0
_FASTEST_DRIFT = 5e-4


class _StateTuple(NamedTuple):
    gesture: str | None = None
    """None at rest, and always when unhealthy."""
    confidence: float = 0.0
    strength: float = 0.0
    """From 0 to 1, for proportional control."""
    healthy: bool = False
    fault: str | None = None
    """The REASON of ``fault/REASON``; ``no-daemon`` when no heartbeat comes."""
    detail: str = ""
    """The fault's cause and cure."""


class State(_StateTuple):
    """What the wearer is doing now.

    It unpacks and compares as the six fields from ``gesture`` to ``detail``. The attributes below
    are read by name only.
    """

    locked: bool = False
    """While it is set no gesture starts. With no heartbeat, it is as last heard."""
    advice: str | None = None
    """A sentence for the wearer, while recognition is going badly."""
    gestures: tuple[str, ...] = ()
    """The model's, with the wake gesture among them."""
    wake_gesture: str | None = None

    def _with(self, **attributes: Any) -> Self:
        vars(self).update(attributes)
        return self


class Event(NamedTuple):
    """A change of state."""

    event: Literal["start", "end", "fault", "ready", "lock", "unlock"]
    t: float
    """LSL time on the daemon's machine."""
    gesture: str | None = None
    """For ``lock`` and ``unlock``, the wake gesture if the wearer toggled."""
    onset: float | None = None
    """When the muscles started; None for a gesture that was already held on joining."""
    confidence: float | None = None
    reason: str | None = None
    detail: str | None = None


class Client:
    """Finds the daemon ``name`` in the background, and finds it again after each restart.

    It keeps to the machine where it first found one: a namesake elsewhere is another wearer's.
    Discovery stays on this machine unless ``network`` is set. That choice holds for the whole
    process, and only if LSL has not been used in it before.

    ``on_state`` is called with each heartbeat and each change, in order, on the client's thread.
    It must not block.
    """

    def __init__(
        self,
        name: str = DEFAULT_NAME,
        *,
        network: bool = False,
        on_state: Callable[[State], object] | None = None,
    ) -> None:
        self._on_state = on_state
        self._lsl, self._name = load_lsl(network), check_name(name)
        detail = f"no heartbeat from a daemon named {name}. Start one with: emgd run"
        self._gone = self._state = State(fault=_NO_DAEMON, detail=detail)
        self._sent_s = -math.inf  # when the newest message left, on this machine's clock
        self._offset_s = math.inf  # this machine's clock less the daemon's
        self._last_t = self._told_t = -math.inf  # of the newest message, and the newest event
        self._listeners: weakref.WeakSet[queue.Queue[Event | None]] = weakref.WeakSet()
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="emgd-client", daemon=True)
        self._thread.start()
        atexit.register(self.close)  # liblsl must be idle when it is unloaded

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def state(self) -> State:
        """The present state, at once: rest and unhealthy if the heartbeat is over 250 ms old."""
        return self._state if self._is_fresh() else self._gone

    def wait_until_healthy(self, timeout_s: float | None = None) -> bool:
        """Block until the daemon is found and has a good signal. False on the timeout."""
        with self._changed:
            self._changed.wait_for(
                lambda: self.state().healthy or self._closing.is_set(), timeout_s
            )
            return self.state().healthy

    def events(self, timeout_s: float | None = None, *, with_lock: bool = False) -> Iterator[Event]:
        """The present state as events, then each change, for ``timeout_s`` or until ``close``.

        Every ``start`` is followed by its ``end``, also if the daemon dies or the time runs out.
        ``with_lock`` adds the events ``lock`` and ``unlock``.
        """
        inbox: queue.Queue[Event | None] = queue.Queue()
        with self._changed:
            for event in _changes(State(fault=_NO_DAEMON), self._state, self._last_t):
                inbox.put(event)
            if self._closing.is_set():
                inbox.put(None)
            self._listeners.add(inbox)
        deadline_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        return self._drain(inbox, deadline_s, with_lock)

    def close(self) -> None:
        """Release, end each iteration over ``events`` and stop following."""
        self._closing.set()
        self._thread.join()
        atexit.unregister(self.close)

    def _drain(
        self, inbox: "queue.Queue[Event | None]", deadline_s: float, with_lock: bool
    ) -> Iterator[Event]:
        held = None
        while (left_s := deadline_s - time.monotonic()) > 0:
            try:
                event = inbox.get(timeout=min(left_s, threading.TIMEOUT_MAX))
            except queue.Empty:
                break
            if event is None:
                break
            held = event if event.event == "start" else None
            if with_lock or event.event not in ("lock", "unlock"):
                yield event
        if held is not None:
            yield Event("end", max(self._last_t, held.t), held.gesture)

    def _is_fresh(self) -> bool:
        return time.monotonic() - self._sent_s <= HEARTBEAT_TIMEOUT_S

    def _follow(self) -> None:
        lsl, followed, is_local = self._lsl, "", False
        try:
            while not self._closing.is_set():
                local = source_id(self._name, "detail")  # this machine may have been renamed
                wanted = ("source_id", local if is_local else followed)
                key, value = wanted if followed else ("name", f"{self._name}-detail")
                if found := lsl.resolve_byprop(key, value, 1, _SEARCH_S):
                    followed = found[0].source_id()
                    is_local = followed == local
                    try:
                        self._read(lsl.StreamInlet(found[0], max_buflen=10, recover=False))
                    except RuntimeError:  # pylsl's errors for a stream that is lost or silent
                        self._closing.wait(_PULL_S)
                    self._lose()
        finally:
            self._lose()
            self._closing.set()
            with self._changed:
                self._changed.notify_all()
                for inbox in self._listeners:
                    inbox.put(None)

    def _read(self, inlet: Any) -> None:
        inlet.open_stream(_GIVE_UP_S)
        self._offset_s, heard_s = math.inf, time.monotonic()
        while not self._closing.is_set() and time.monotonic() - heard_s < _GIVE_UP_S:
            sample, stamp = inlet.pull_sample(_PULL_S)
            if sample is not None:
                heard_s = time.monotonic()
                self._take(json.loads(sample[0]), stamp, heard_s)
            if not self._is_fresh():
                self._lose()

    def _take(self, message: dict[str, Any], stamp: float, now_s: float) -> None:
        if message["type"] == "state":
            # The quickest delivery shows how the clocks differ, so a backlog reads as old.
            drift_s = _FASTEST_DRIFT * (now_s - self._sent_s)
            self._offset_s = min(now_s - stamp, self._offset_s + min(drift_s, 0.001))
            self._sent_s = stamp + self._offset_s
            if self._is_fresh():
                fields = {key: message[key] for key in State._fields if key in message}
                state = State(**fields, healthy=message["fault"] is None)._with(
                    locked=message.get("locked", False),
                    advice=message.get("advice"),
                    gestures=tuple(message.get("gestures", ())),
                    wake_gesture=message.get("wake_gesture"),
                )
                self._move_to(state, stamp)
        elif "event" in message and self._state is not self._gone and self._is_fresh():
            event = Event(**{key: message[key] for key in Event._fields if key in message})
            self._move_to(_after(event, self._state), event.t, event)

    def _lose(self) -> None:
        if self._state is not self._gone:
            self._move_to(self._gone, self._last_t + time.monotonic() - self._sent_s)

    def _move_to(self, state: State, t: float, cause: Event | None = None) -> None:
        with self._changed:
            self._last_t = t
            events = _changes(self._state, state, max(t, self._told_t), cause)
            self._state, self._gone.locked = state, state.locked
            for event in events:
                self._told_t = event.t
                for inbox in self._listeners:
                    inbox.put(event)
            self._changed.notify_all()
        if self._on_state:
            self._on_state(state)


def _after(event: Event, before: State) -> State:
    """The state that ``event`` leads to."""
    if event.event == "start":
        state = State(event.gesture, event.confidence or 0.0, healthy=True)
    elif event.event == "fault":
        state = State(fault=event.reason, detail=event.detail or "")
    elif event.event == "ready":
        state = State(healthy=True)
    else:
        state = State(healthy=before.healthy, fault=before.fault, detail=before.detail)
    is_locked = {"lock": True, "unlock": False}.get(event.event, before.locked)
    return state._with(**vars(before) | {"locked": is_locked})


def _changes(before: State, after: State, t: float, cause: Event | None = None) -> list[Event]:
    """The events that lead from one state to the next. ``cause`` is the daemon's, if known."""
    events = []
    is_other = after.gesture != before.gesture
    if is_other and before.gesture is not None:
        events.append(Event("end", t, before.gesture))
    if after.fault is None and before.fault is not None:
        events.append(Event("ready", t))
    elif after.fault != before.fault:
        events.append(Event("fault", t, reason=after.fault, detail=after.detail))
    if after.locked != before.locked:
        events.append(Event("lock" if after.locked else "unlock", t, cause and cause.gesture))
    if is_other and after.gesture is not None:
        events.append(Event("start", t, after.gesture, cause and cause.onset, after.confidence))
    return events
