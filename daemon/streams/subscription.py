"""Follows a daemon's signal and state over LSL, through its faults and restarts."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from emgd.daemon.control import Status
from emgd.daemon.streams.detail import EventMessage, Message, StateMessage, StatusMessage
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.labelled import Floats

_GONE_AFTER_S = 1.5
_SILENT_AFTER_S = 0.5
_WAIT_S = 0.1
RESOLVE_S = 1.0
"""liblsl asks each port in turn, the only sure way on loopback, only after half a second."""
_OPEN_S = 3.0
_BUFFER_S = 4
_MOST_MESSAGES = 512


@dataclass(frozen=True, eq=False)
class Batch:
    """What arrived since the last poll."""

    status: Status | None
    """The newest; None while the daemon is gone."""
    states: list[tuple[float, StateMessage]]
    """Each with its LSL time."""
    events: list[EventMessage]
    samples: Floats
    """(n_samples, n_channels)"""
    stamps_s: Floats
    """(n_samples,)"""
    is_flowing: bool
    """Whether any samples came in the last half second."""


class Subscription:
    """Buffers are short: a subscriber that stalls loses old data, and nothing piles up."""

    def __init__(self, name: str) -> None:
        self._name, self._lsl = name, load_lsl()
        self._decoder = msgspec.json.Decoder(Message)
        self._detail: Any = None
        self._signal: Any = None
        self._status: Status | None = None
        self._heard_s = self._sampled_s = -np.inf

    def close(self) -> None:
        """liblsl complains aloud if a daemon stops under an open inlet."""
        self._detail = self._signal = self._status = None

    def poll(self) -> Batch:
        """Wait for the next heartbeat. With no daemon there, this returns after a second."""
        states, events = [], []
        for stamp_s, message in self._pull_detail():
            if isinstance(message, StatusMessage):
                self._status = message.status
            elif isinstance(message, StateMessage):
                states.append((stamp_s, message))
            else:
                events.append(message)
        samples, stamps_s = self._pull_signal()
        is_flowing = time.monotonic() - self._sampled_s < _SILENT_AFTER_S
        return Batch(self._status, states, events, samples, stamps_s, is_flowing)

    def _pull_detail(self) -> list[tuple[float, Message]]:
        if self._detail is None:
            self._detail, self._heard_s = self._open("detail"), time.monotonic()
            return []
        try:
            texts, stamps_s = self._detail.pull_chunk(_WAIT_S, _MOST_MESSAGES, min_samples=1)
        except self._lsl.util.LostError:
            texts, stamps_s, self._heard_s = [], [], -np.inf
        if texts:
            self._heard_s = time.monotonic()
        elif time.monotonic() - self._heard_s > _GONE_AFTER_S:
            self.close()
        messages = []
        for (text,), stamp_s in zip(texts, stamps_s, strict=True):
            with suppress(msgspec.DecodeError):  # a newer daemon may have more to say
                messages.append((stamp_s, self._decoder.decode(text)))
        return messages

    def _pull_signal(self) -> tuple[Floats, Floats]:
        status = self._status
        if status and status.n_channels and status.rate_hz:
            if self._signal is None or self._signal.channel_count != status.n_channels:
                self._signal = self._open("signal")
            else:
                try:
                    most = round(_BUFFER_S * status.rate_hz)
                    samples, stamps_s = self._signal.pull_chunk(0.0, most, as_numpy=True)
                except self._lsl.util.LostError:
                    self._signal = None
                else:
                    if len(samples):
                        self._sampled_s = time.monotonic()
                    return samples.astype(np.float64), stamps_s
        return np.empty((0, 0)), np.empty(0)

    def _open(self, role: str) -> Any:
        lsl = self._lsl
        for info in lsl.resolve_byprop("name", f"{self._name}-{role}", timeout=RESOLVE_S)[:1]:
            inlet = lsl.StreamInlet(info, max_buflen=_BUFFER_S, recover=False)
            with suppress(lsl.util.LostError, lsl.util.TimeoutError):
                inlet.open_stream(_OPEN_S)
                return inlet
        return None
