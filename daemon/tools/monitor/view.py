"""What the page shows of a daemon, kept up to date from its streams."""

import time
from collections import deque
from pathlib import Path
from typing import Literal

import msgspec

from emgd.daemon.control import Status
from emgd.daemon.errors import user_message
from emgd.daemon.streams.detail import EventMessage, StateMessage
from emgd.daemon.streams.subscription import Batch
from emgd.daemon.tools.monitor.traces import Columns, Traces
from emgd.daemon.wording import counted

N_EVENTS = 30
_FAULT_TITLES = {
    "no-data": "No signal",
    "no-frames": "Unreadable signal",
}


class Alarm(msgspec.Struct, frozen=True):
    """The banner."""

    state: str
    title: str
    detail: str


class ModelView(msgspec.Struct, frozen=True):
    file: str
    gestures: tuple[str, ...]
    open_energy: float
    close_energy: float
    wake_gesture: str | None


class DaemonView(msgspec.Struct, frozen=True):
    """What changes seldom."""

    name: str
    alarm: Alarm | None
    is_flowing: bool = False
    device: str = ""
    unit: str = ""
    quality: tuple[str, ...] = ()
    model: ModelView | None = None
    is_locked: bool | None = None
    """None while there is no daemon to ask."""
    advice: str | None = None


class Present(msgspec.Struct, frozen=True):
    gesture: str | None = None
    confidence: float = 0.0
    strength: float = 0.0


class Entry(msgspec.Struct, frozen=True):
    """A line of the event list; a gesture's start and end share one."""

    kind: Literal["gesture", "fault", "ready", "lock"]
    text: str
    unix_s: float
    duration_s: float | None = None
    """None while the gesture is held."""


class View:
    """All of it is bounded, however long the monitor runs."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.status: Status | None = None
        self.daemon = DaemonView(name, self._absence())
        self.present = Present()
        self.entries: deque[Entry] = deque(maxlen=N_EVENTS)
        self.traces = Traces()
        self._state = StateMessage()
        self._start_t = 0.0

    def take(self, batch: Batch) -> None:
        status = batch.status
        if status is None and self.status is not None:
            self._end_gesture(time.time() - self.entries[-1].unix_s if self.entries else 0.0)
            self.entries.append(Entry("fault", "daemon gone", time.time()))
            self._state = StateMessage()
        elif status is not None and self.status is None:
            self._state = msgspec.structs.replace(self._state, locked=status.locked)
            if self.entries:
                self.entries.append(Entry("ready", "daemon back", time.time()))
        for event in batch.events:
            self._log(event)
        gestures = status.model.gestures if status and status.model else ()
        for stamp_s, self._state in batch.states:
            held = self._state.gesture
            code = gestures.index(held) + 1 if held in gestures else 0
            self.traces.add_state(stamp_s, self._state.energy, code)
        self.traces.add_samples(batch.samples, batch.stamps_s)
        self.status = status
        self.present = Present(self._state.gesture, self._state.confidence, self._state.strength)
        self.daemon = self._describe(status, batch.is_flowing)

    def columns_since(self, first: int) -> Columns:
        model = self.status.model if self.status else None
        return self.traces.since(first, model.kind if model else None)

    def _describe(self, status: Status | None, is_flowing: bool) -> DaemonView:
        unknown = ("",) * len(self.daemon.quality)
        if status is None:
            return DaemonView(self.name, self._absence(), unit=self.daemon.unit, quality=unknown)
        alarm = None
        if fault := self._state.fault:
            title = _FAULT_TITLES.get(fault, fault.replace("-", " ").capitalize())
            alarm = Alarm("Fault", title, self._state.detail)
        facts = [status.device]
        if status.n_channels:
            facts.append(counted(status.n_channels, "channel"))
        if status.rate_hz:
            facts.append(f"{status.rate_hz:g} Hz")
        if status.lost_samples:
            facts.append(f"{status.lost_samples:,} samples lost")
        shown = None
        if model := status.model:
            file = Path(model.path).name if model.path else "not stored"
            shown = ModelView(
                file, model.gestures, model.open_energy, model.close_energy, model.wake_gesture
            )
        quality = status.quality or unknown
        device, state = " · ".join(facts), self._state
        advice = state.advice and user_message(state.advice)
        return DaemonView(
            self.name, alarm, is_flowing, device, status.unit, quality, shown, state.locked, advice
        )

    def _absence(self) -> Alarm:
        return Alarm(
            "Offline",
            "No daemon",
            f"No daemon named {self.name} is running, so no gesture is sent. Start it with "
            "emgd run; this page goes on by itself.",
        )

    def _log(self, event: EventMessage) -> None:
        if event.event == "start":
            self._start_t = event.t
            self.entries.append(Entry("gesture", event.gesture or "", time.time()))
        elif event.event == "end":
            self._end_gesture(event.t - self._start_t)
        elif event.event == "fault":
            self.entries.append(Entry("fault", event.reason or "fault", time.time()))
        elif event.event in ("lock", "unlock"):
            text = f"{event.event}ed" + (f" by {event.gesture}" if event.gesture else "")
            self.entries.append(Entry("lock", text, time.time()))
        else:
            self.entries.append(Entry("ready", event.event, time.time()))

    def _end_gesture(self, duration_s: float) -> None:
        last = self.entries[-1] if self.entries else None
        if last and last.kind == "gesture" and last.duration_s is None:
            self.entries[-1] = msgspec.structs.replace(last, duration_s=duration_s)
