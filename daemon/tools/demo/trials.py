"""Cues the rig's wearer, and judges what a subscriber receives."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

from emgd.daemon.client import Event
from emgd.daemon.tools.demo.rig import Rig

HOLD_S, REST_S = 1.0, 0.7
_RECOVERY_WAIT_S = 4.0


class Arrival(NamedTuple):
    event: Event
    at_s: float
    """``time.monotonic`` in the subscriber."""


class Trial(NamedTuple):
    """One cue, and what came of it."""

    cue: str
    starts: tuple[str, ...]
    """The gesture of each ``start`` that came before the next cue."""
    delay_s: float | None
    """From the muscles' onset to the arrival of the first."""

    @property
    def verdict(self) -> Literal["right", "wrong", "missed"]:
        if not self.starts:
            return "missed"
        return "right" if self.starts == (self.cue,) else "wrong"


class Outage(NamedTuple):
    """A device that vanished in mid-gesture. A time is None if the event never came."""

    gesture: str
    release_s: float | None
    fault: str | None
    recovery_s: float | None


class Examiner:
    """Runs trials in real time."""

    def __init__(self, rig: Rig) -> None:
        self.cue: str | None = None
        self._rig = rig
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        events = rig.client.events()

        def listen() -> None:
            for event in events:
                self._arrivals.put(Arrival(event, time.monotonic()))

        threading.Thread(target=listen, daemon=True).start()

    def rest(self) -> list[Arrival]:
        self._perform(None)
        return self._collect(REST_S)

    def try_gesture(self, gesture: str) -> Trial:
        onset_s = self._perform(gesture)
        arrivals = self._collect(HOLD_S) + self.rest()
        starts = [arrival for arrival in arrivals if arrival.event.event == "start"]
        names = tuple(str(start.event.gesture) for start in starts)
        return Trial(gesture, names, starts[0].at_s - onset_s if starts else None)

    def try_unplugging(self, gesture: str) -> Outage:
        device = self._rig.device
        self._perform(gesture)
        self._collect(HOLD_S)
        gone_s = time.monotonic()
        device.unplug()
        while_gone = self._collect(REST_S / 2) + self.rest()
        back_s = time.monotonic()
        device.plug_in()
        once_back = self._collect(_RECOVERY_WAIT_S, until=lambda event: event.event == "ready")
        return Outage(
            gesture,
            next((at_s - gone_s for event, at_s in while_gone if event.event == "end"), None),
            next((event.reason for event, _ in while_gone if event.event == "fault"), None),
            next((at_s - back_s for event, at_s in once_back if event.event == "ready"), None),
        )

    def _perform(self, gesture: str | None) -> float:
        self.cue = gesture
        return self._rig.perform(gesture)

    def _collect(
        self, duration_s: float, until: Callable[[Event], bool] = lambda _: False
    ) -> list[Arrival]:
        arrivals: list[Arrival] = []
        deadline_s = time.monotonic() + duration_s
        while not (arrivals and until(arrivals[-1].event)):
            try:
                arrivals.append(self._arrivals.get(timeout=max(deadline_s - time.monotonic(), 0)))
            except queue.Empty:
                break
        return arrivals
