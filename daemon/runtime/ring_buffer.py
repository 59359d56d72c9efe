"""The hand-over from the reader's thread to the loop."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Floats

CAPACITY_VALUES = 1 << 18
"""16 s of 16 channels at 1 kHz."""
_LONGEST_MERGE_S = 0.05


class Block(NamedTuple):
    """Samples that arrived close together, after ``n_lost`` missing ones."""

    samples: Floats
    """(n_samples, n_channels)"""
    n_lost: int
    first_arrival_s: float
    arrival_s: float
    """Of the newest sample."""


class LinkDown(NamedTuple):
    """The source's word on why no samples come."""

    reason: str
    detail: str


Item = Block | SignalInfo | LinkDown


@dataclass(slots=True)
class _Span:
    """Where in the ring a block lies."""

    first: int
    stop: int
    n_channels: int
    n_lost: int
    first_arrival_s: float
    arrival_s: float


class RingBuffer:
    """A ``Sink`` with preallocated room. When it is full, new samples are dropped and counted."""

    def __init__(self, now: Callable[[], float], capacity_values: int = CAPACITY_VALUES) -> None:
        self.overrun_samples = 0
        self._now = now
        self._values = np.zeros(capacity_values)
        self._n_written = self._n_read = 0  # values, ever
        self._n_waiting = self._n_dropped = 0  # samples
        self._n_wanted = 1
        self._items: deque[_Span | SignalInfo | LinkDown] = deque()
        self._lock = threading.Lock()
        self._is_due = threading.Condition(self._lock)

    def on_connect(self, info: SignalInfo) -> None:
        with self._lock:
            self._n_dropped = 0
            self._items.append(info)
            self._is_due.notify()

    def on_fault(self, reason: str, detail: str) -> None:
        with self._lock:
            if not self._items or self._items[-1] != (reason, detail):
                self._items.append(LinkDown(reason, detail))
                self._is_due.notify()

    def on_samples(self, samples: Floats, n_lost: int) -> None:
        arrival_s, capacity = self._now(), len(self._values)
        n_samples, n_channels = samples.shape
        with self._lock:
            n_lost += self._n_dropped
            first, stop = self._n_written, self._n_written + samples.size
            if n_samples == 0 or stop - self._n_read > capacity:
                self.overrun_samples += n_samples
                self._n_dropped = n_lost + n_samples
                return
            at, values = first % capacity, samples.ravel()
            if at + len(values) <= capacity:
                self._values[at : at + len(values)] = values
            else:
                self._values[at:] = values[: capacity - at]
                self._values[: stop % capacity] = values[capacity - at :]
            self._n_written, self._n_dropped = stop, 0

            last = self._items[-1] if self._items else None
            if (
                isinstance(last, _Span)
                and not n_lost
                and arrival_s - last.first_arrival_s < _LONGEST_MERGE_S
            ):
                last.stop, last.arrival_s = stop, arrival_s
            else:
                self._items.append(_Span(first, stop, n_channels, n_lost, arrival_s, arrival_s))
            self._n_waiting += n_lost + n_samples
            if self._n_waiting >= self._n_wanted:
                self._is_due.notify()

    def wait(self, n_samples: int, timeout_s: float) -> bool:
        """Sleep until that many samples wait, or the link changes. False on the timeout."""
        with self._lock:
            self._n_wanted = n_samples
            return self._n_waiting >= n_samples or self._is_due.wait(timeout_s)

    def take(self) -> list[Item]:
        """All that waits, in the order it came."""
        with self._lock:
            items = [self._copy(i) if isinstance(i, _Span) else i for i in self._items]
            self._items.clear()
            self._n_read, self._n_waiting = self._n_written, 0
        return items

    def _copy(self, span: _Span) -> Block:
        at, n_values = span.first % len(self._values), span.stop - span.first
        values = self._values[at : at + n_values].copy()
        if len(values) < n_values:
            values = np.concatenate([values, self._values[: n_values - len(values)]])
        samples = values.reshape(-1, span.n_channels)
        return Block(samples, span.n_lost, span.first_arrival_s, span.arrival_s)
