"""The daemon's LSL outlets."""

import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from typing import Any

import msgspec

from emgd.daemon.names import source_id as source_id
from emgd.daemon.streams.detail import EventMessage, Message, StateMessage
from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Floats

HEARTBEAT_HZ = 50.0
STATE_CHANNELS = ("gesture", "confidence", "strength", "healthy")
_BUFFER_S = 30  # for a stalled subscriber; on a stream with no rate, hundreds of samples
_XDF_UNITS = {"uV": "microvolts", "µV": "microvolts", "mV": "millivolts", "V": "volts"}


class Outlets:
    """``NAME-events``, ``-state``, ``-signal`` and ``-detail``. Use it from one thread."""

    def __init__(self, lsl: Any, name: str, device: str) -> None:
        self._lsl, self._name, self._device = lsl, name, device
        self._version = version("emgd")
        self._events = self._open(self._describe("events", "Markers", ("marker",), "string"))
        self._detail = self._open(self._describe("detail", "JSON", ("message",), "string"))
        self._detail_s = 0.0
        self._states: dict[tuple[str, ...], Any] = {}
        self._gestures: tuple[str, ...] = ()
        self._signal: Any = None
        self._shape: tuple[int, float | None, str] | None = None

    @property
    def is_detail_wanted(self) -> bool:
        return bool(self._detail.have_consumers())

    def describe_signal(self, info: SignalInfo) -> None:
        shape = (info.n_channels, info.rate_hz, info.unit)
        if shape != self._shape:
            labels = tuple(f"EMG{number}" for number in range(1, info.n_channels + 1))
            unit = _XDF_UNITS.get(info.unit, info.unit) or "none"
            # An inlet that recovers does not compare rates, so the rate is part of the identity.
            rate_hz = info.rate_hz or 0.0
            described = self._describe(
                "signal", "EMG", labels, "float32", rate_hz, unit, variant=f"-{rate_hz:g}"
            )
            self._signal = None
            with _threads_yielding():
                self._signal, self._shape = self._open(described), shape

    def describe_gestures(self, gestures: tuple[str, ...]) -> None:
        """Meta-data cannot change, so other names get an outlet and an identity of their own.

        The old outlet goes on, with its own codes, for as long as anyone reads it.
        """
        self._gestures = gestures
        if gestures not in self._states:
            variant = f"-{zlib.crc32(msgspec.json.encode(gestures)):08x}"
            described = self._describe(
                "state", "Control", STATE_CHANNELS, "float32", HEARTBEAT_HZ, variant=variant
            )
            table = described.desc().append_child("gestures")
            for code, name in enumerate(("rest", *gestures)):
                entry = table.append_child("gesture")
                entry.append_child_value("code", str(code)).append_child_value("name", name)
            self._states[gestures] = self._open(described)

    def push_signal(self, samples: Floats, newest_s: float, spacing_s: float) -> None:
        if self._signal.have_consumers():
            stamps = [newest_s - age * spacing_s for age in range(len(samples) - 1, -1, -1)]
            self._signal.push_chunk(samples, stamps)

    def push_event(self, event: EventMessage) -> None:
        self._events.push_sample([event.marker], event.t)
        self.push_detail(event, event.t)

    def push_state(self, state: StateMessage, t: float) -> None:
        is_healthy = float(state.fault is None)
        for gestures, outlet in list(self._states.items()):
            if gestures != self._gestures and not outlet.have_consumers():
                del self._states[gestures]
            elif state.gesture in gestures:
                code = gestures.index(state.gesture) + 1
                outlet.push_sample((code, state.confidence, state.strength, is_healthy), t)
            else:
                outlet.push_sample((0.0, 0.0, 0.0, is_healthy), t)
        self.push_detail(state, t)

    def push_detail(self, message: Message, t: float) -> None:
        if self.is_detail_wanted:
            # An event bears its sample's stamp, which may precede the last heartbeat's.
            self._detail_s = max(t, self._detail_s)
            self._detail.push_sample([msgspec.json.encode(message).decode()], self._detail_s)

    def close(self) -> None:
        """pylsl closes an outlet when its last reference goes."""
        self._states.clear()
        self._events = self._detail = self._signal = None

    def _describe(
        self,
        role: str,
        kind: str,
        labels: tuple[str, ...],
        value_format: str,
        rate_hz: float = 0.0,
        unit: str = "none",
        variant: str = "",
    ) -> Any:
        identity = source_id(self._name, role + variant)
        described = self._lsl.StreamInfo(
            f"{self._name}-{role}", kind, len(labels), rate_hz, value_format, identity
        )
        described.set_channel_labels(list(labels))
        described.set_channel_types(kind)
        described.set_channel_units(unit)
        acquisition = described.desc().append_child("acquisition")
        acquisition.append_child_value("model", self._device)
        acquisition.append_child_value("software", f"emgd {self._version}")
        return described

    def _open(self, described: Any) -> Any:
        return self._lsl.StreamOutlet(described, max_buffered=_BUFFER_S)


@contextmanager
def _threads_yielding() -> Iterator[None]:
    """Threads that start in here do not interrupt another when they wake.

    liblsl wakes its sender for each sample of a chunk, and it would take the core each time.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":  # it only saves CPU, and no other system has such a policy
            with suppress(OSError, AttributeError):
                if os.sched_getscheduler(0) == os.SCHED_OTHER:
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                    stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
