"""What all simulated devices share: they are fed samples, and fail when told to."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.open import option_words
from emgd.drivers.profiles.profile import Command, Profile, StartCommand
from emgd.drivers.samples import Floats, check_rate
from emgd.drivers.simulation.encoder import PacketEncoder, TextEncoder

_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.002, 1.0
_STOP_WAIT_S = 5.0  # a send waits for a reader that has stalled
_KEPT_COMMAND_BYTES = 1024


class SimulatedDevice(ABC):
    """A context manager. One thread may send while another causes faults.

    Like a real device, it drops what it samples while nobody is listening.
    """

    def __init__(self, profile: Profile, n_channels: int | None, rate_hz: float | None) -> None:
        if rate_hz is not None:
            check_rate(rate_hz, "--rate")
        self.profile = _choose_variant(profile, n_channels)
        self.n_channels = self.profile.channels or n_channels or 1
        self.rate_hz = rate_hz or self.profile.rate_hz or 1000.0
        self.is_silent = False
        """Set it to send nothing and hear nothing, with the link still up."""
        self.received = b""
        """The latest bytes of the commands that it was sent."""
        self.environment: dict[str, str] = {}
        """The variables that a reader's process needs."""
        self._n_frames_a_send = 1
        self._listening = threading.Event()
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            self._open()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    @abstractmethod
    def source_options(self) -> dict[str, Any]:
        """The keywords with which ``open_source`` reaches it."""

    @property
    def run_options(self) -> list[str]:
        """The options, beside ``--device``, with which ``emgd run`` reaches it."""
        return option_words(**self.source_options)

    @property
    @abstractmethod
    def location(self) -> str:
        """Its port, the address of its bus, or the name of its stream."""

    def wait_for_reader(self, timeout_s: float | None = None) -> bool:
        """Wait until a reader is ready for samples and has sent any start commands."""
        return self._listening.wait(timeout_s)

    @abstractmethod
    def send(self, samples: Floats) -> None:
        """Send (n_samples, n_channels), in the profile's unit, at once."""

    def play(
        self,
        samples: Floats | Callable[[int], Floats],
        stopping: threading.Event | None = None,
        loop: bool = False,
    ) -> None:
        """Send in real time: an array, or what a function gives when asked for the next n samples.

        Returns when they run out, which with ``loop`` an array never does, or on ``stopping``.
        """
        stopping = stopping or threading.Event()
        step = self._n_frames_a_send
        step *= max(1, round(_SHORTEST_TICK_S * self.rate_hz / step))
        began_s, n_sent = time.monotonic(), 0
        while not stopping.wait(began_s + (n_sent + step) / self.rate_hz - time.monotonic()):
            late_s = min(time.monotonic() - began_s - n_sent / self.rate_hz, _LONGEST_TICK_S)
            n_due = max(1, int(late_s * self.rate_hz) // step) * step
            if callable(samples):
                chunk = samples(n_due)
            elif loop:
                chunk = samples[np.arange(n_sent, n_sent + n_due) % len(samples)]
            else:
                chunk = samples[n_sent : n_sent + n_due]
            if len(chunk) == 0:
                return
            self.send(chunk)
            n_sent += len(chunk)

    @contextmanager
    def playing(self, read: Callable[[int], Floats]) -> Iterator[None]:
        """``play`` on a thread of its own, while the block runs."""
        stopping = threading.Event()
        player = threading.Thread(target=self.play, args=(read, stopping), daemon=True)
        player.start()
        try:
            yield
        finally:
            stopping.set()
            player.join(_STOP_WAIT_S)

    @abstractmethod
    def unplug(self) -> None:
        """Vanish, as when the cable is pulled or the battery dies."""

    @abstractmethod
    def plug_in(self) -> None:
        """Come back."""

    @abstractmethod
    def _open(self) -> None:
        """Appear, and put on ``_cleanup`` all that has to be undone."""


def _choose_variant(profile: Profile, n_channels: int | None) -> Profile:
    """Of the profile's boards that have ``n_channels``, the first."""
    candidates = profile.candidates()
    for candidate in candidates:
        if n_channels is None or candidate.channels in (None, n_channels):
            return candidate
    counts = " or ".join(map(str, sorted({one.channels or 0 for one in candidates})))
    noun = "channel" if counts == "1" else "channels"
    raise DriverError(
        f"{profile.name} sends {counts} {noun}, not {n_channels}. --device text takes any number"
    )


class ByteDevice(SimulatedDevice):
    """A device that sends bytes and obeys commands. A line of text counts as a packet."""

    def __init__(
        self, profile: Profile, n_channels: int | None, rate_hz: float | None, line_end: bytes
    ) -> None:
        super().__init__(profile, n_channels, rate_hz)
        layout = self.profile.layout
        self._encoder = PacketEncoder(layout) if layout else TextEncoder(line_end)
        self._n_frames_a_send = self._encoder.n_frames
        self._n_to_lose = 0
        self._losing = threading.Lock()
        boards = zip(profile.variants, profile.candidates(), strict=False)
        names = [name for board, one in boards if one == self.profile for name in board.names]
        self._board_name = names[0] if names else ""

    @property
    def source_options(self) -> dict[str, Any]:
        """The keywords with which ``open_source`` reaches it."""
        return {} if self.rate_hz == self.profile.rate_hz else {"rate_hz": self.rate_hz}

    def encode(self, samples: Floats) -> list[bytes]:
        """The next packets, unsent: repeat, reorder or damage them, and ``send_raw`` them."""
        return self._encoder.encode(samples)

    def send(self, samples: Floats) -> None:
        """Send (n_samples, n_channels), in the profile's unit, at once."""
        packets = self.encode(samples)
        with self._losing:
            n_lost = min(self._n_to_lose, len(packets))
            self._n_to_lose -= n_lost
        if packets[n_lost:]:
            self._send_packets(packets[n_lost:])

    def lose(self, n_packets: int) -> None:
        """Have the next ``n_packets`` never arrive."""
        with self._losing:
            self._n_to_lose += n_packets

    @abstractmethod
    def send_raw(self, data: bytes) -> None:
        """Send any bytes."""

    def _send_packets(self, packets: list[bytes]) -> None:
        self.send_raw(b"".join(packets))

    def _obey(self, data: bytes, start: Sequence[StartCommand], stop: Sequence[Command]) -> None:
        """Answer start commands, start on the last of them, and stop on the first stop command."""
        for byte in data:
            self.received = self.received[1 - _KEPT_COMMAND_BYTES :] + bytes([byte])
            for command in start:
                answer = (
                    f"{self._board_name}\r\n".encode() if command.identifies else command.good_reply
                )
                if answer and self.received.endswith(command.data):
                    self._answer(answer)
            if start and self.received.endswith(start[-1].data):
                self._begin_streaming()
            elif stop and self.received.endswith(stop[0].data):
                self._listening.clear()

    @abstractmethod
    def _answer(self, reply: bytes) -> None:
        """Send the reply to a command."""

    def _begin_streaming(self) -> None:
        self._listening.set()
