"""A simulated device that sends bytes and obeys its profile's commands."""

import threading
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from emgd.drivers.profiles.links import Command
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.samples import Floats
from emgd.drivers.simulation.device import SimulatedDevice
from emgd.drivers.simulation.encoder import PacketEncoder, TextEncoder

_KEPT_COMMAND_BYTES = 1024


class ByteDevice(SimulatedDevice):
    """The part that serial and BLE devices share. A line of text counts as a packet."""

    def __init__(
        self, profile: Profile, n_channels: int | None, rate_hz: float | None, line_end: bytes
    ) -> None:
        super().__init__(profile, n_channels, rate_hz)
        layout = self.profile.layout
        self._encoder = PacketEncoder(layout) if layout else TextEncoder(line_end)
        self._n_frames_a_send = self._encoder.n_frames
        self._n_to_lose = 0
        self._losing = threading.Lock()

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

    @abstractmethod
    def _send_packets(self, packets: list[bytes]) -> None: ...

    def _obey(self, data: bytes, start: Sequence[Command], stop: Sequence[Command]) -> None:
        """Start on the last start command, and stop on the first stop command."""
        self.received = (self.received + data)[-_KEPT_COMMAND_BYTES:]
        if start and self.received.endswith(start[-1].data):
            self._begin_streaming()
        elif stop and self.received.endswith(stop[0].data):
            self._listening.clear()

    def _begin_streaming(self) -> None:
        self._listening.set()
