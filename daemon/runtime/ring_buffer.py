"""Where samples wait: on their way from the reader to the loop, and for a while after."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Floats
from emgd.models.signal.quality import LONGEST_STILL_S

CAPACITY_VALUES = 1 << 18
"""16 s of 16 channels at 1 kHz."""
_LONGEST_MERGE_S = 0.05  # between the first and last arrival of one delivery
_LONGEST_PAUSE_S = 0.025  # of the reader
_LONGEST_BRIDGE_S = 0.06
_BRIDGED_PER_REAL = 1 / 3


class Delivery(NamedTuple):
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


Item = Delivery | SignalInfo | LinkDown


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
        self._n_wanted = self._n_step = 1
        self._period_s = 0.0
        self._items: deque[_Span | SignalInfo | LinkDown] = deque()
        self._lock = threading.Lock()
        # Far cheaper than a Condition, and this is rung for every decision.
        self._bell: SimpleQueue[None] = SimpleQueue()

    def on_connect(self, info: SignalInfo) -> None:
        with self._lock:
            self._n_dropped = 0
            self._items.append(info)
            self._ring_bell()

    def on_fault(self, reason: str, detail: str) -> None:
        with self._lock:
            if not self._items or self._items[-1] != (reason, detail):
                self._items.append(LinkDown(reason, detail))
                self._ring_bell()

    def on_samples(self, samples: Floats, n_lost: int) -> float:
        """Returns how long the reader may pause before the next decision is due."""
        arrival_s, capacity = self._now(), len(self._values)
        n_samples, n_channels = samples.shape
        with self._lock:
            n_lost += self._n_dropped
            first, stop = self._n_written, self._n_written + samples.size
            if n_samples == 0 or stop - self._n_read > capacity:
                self.overrun_samples += n_samples
                self._n_dropped = n_lost + n_samples
                return 0.0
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
                self._ring_bell()
            pause_s = self._n_missing() * self._period_s
        return min(pause_s, _LONGEST_PAUSE_S)

    def wait(self, n_samples: int, n_step: int, rate_hz: float, timeout_s: float) -> bool:
        """Sleep until ``n_samples`` wait, or the link changes. False on the timeout.

        After those, ``n_step`` at a time will be wanted.
        """
        with self._lock:
            self._n_wanted, self._n_step, self._period_s = n_samples, n_step, 1 / rate_hz
            if self._n_waiting >= n_samples:
                return True
        try:
            self._bell.get(timeout=max(timeout_s, 0.0))
        except Empty:
            return False
        return True

    def take(self) -> list[Item]:
        """All that waits, in the order it came."""
        with self._lock:
            items = [self._copy(i) if isinstance(i, _Span) else i for i in self._items]
            self._items.clear()
            if not self._bell.empty():
                self._bell.get()
            self._n_wanted = self._n_missing()
            self._n_read, self._n_waiting = self._n_written, 0
        return items

    def _ring_bell(self) -> None:
        if self._bell.empty():
            self._bell.put(None)

    def _n_missing(self) -> int:
        return (self._n_wanted - self._n_waiting - 1) % self._n_step + 1

    def _copy(self, span: _Span) -> Delivery:
        at, n_values = span.first % len(self._values), span.stop - span.first
        values = self._values[at : at + n_values].copy()
        if len(values) < n_values:
            values = np.concatenate([values, self._values[: n_values - len(values)]])
        samples = values.reshape(-1, span.n_channels)
        return Delivery(samples, span.n_lost, span.first_arrival_s, span.arrival_s)


class History:
    """The last four seconds of unbroken signal, for bridging gaps and judging the channels."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._chunks: deque[Floats] = deque()
        self._n_samples = 0
        self._n_may_bridge = 0.0

    def add(self, samples: Floats) -> None:
        """Keep (n_samples, n_channels), which the caller will not change."""
        self._chunks.append(samples)
        self._n_samples += len(samples)
        while self._n_samples - len(self._chunks[0]) >= LONGEST_STILL_S * self._rate_hz:
            self._n_samples -= len(self._chunks.popleft())
        self._n_may_bridge = min(
            self._n_may_bridge + _BRIDGED_PER_REAL * len(samples), _LONGEST_BRIDGE_S * self._rate_hz
        )

    def clear(self) -> None:
        self._chunks.clear()
        self._n_samples, self._n_may_bridge = 0, 0.0

    def newest(self, n_samples: int) -> Floats | None:
        """Up to (n_samples, n_channels); None if there are none."""
        chunks, n_found = [], 0
        for chunk in reversed(self._chunks):
            chunks.append(chunk)
            if (n_found := n_found + len(chunk)) >= n_samples:
                break
        return np.concatenate(chunks[::-1])[-n_samples:] if chunks else None

    def bridge(self, n_lost: int) -> Floats | None:
        """Filler (n_lost, n_channels); None if the gap is too long, or gaps come too often.

        It is the signal before the gap, played backwards. That keeps level and spectrum, where a
        straight line would look like letting go. At most a quarter of a signal is ever filler.
        """
        before = self.newest(n_lost) if n_lost <= self._n_may_bridge else None
        if before is None:
            return None
        self._n_may_bridge -= n_lost
        return before[::-1]
