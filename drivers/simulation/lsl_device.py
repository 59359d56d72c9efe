"""A simulated amplifier that publishes an LSL stream."""

import time
import uuid
from typing import Any

from emgd.drivers.profiles.profile import Profile
from emgd.drivers.samples import Floats
from emgd.drivers.simulation.device import SimulatedDevice
from emgd.drivers.transports.lsl_library import load_lsl

_POLL_S = 0.05


class SimulatedLslDevice(SimulatedDevice):
    """Its stream is ``name``, and holds doubles, so that values arrive exactly."""

    def __init__(
        self, profile: Profile, n_channels: int | None = None, rate_hz: float | None = None
    ) -> None:
        super().__init__(profile, n_channels, rate_hz)
        self.name = (profile.lsl and profile.lsl.name) or f"simulated-{uuid.uuid4().hex[:6]}"
        self._type = profile.lsl.type if profile.lsl else "EMG"
        self._outlet: Any = None

    @property
    def source_options(self) -> dict[str, Any]:
        """The keywords with which ``open_source`` reaches it."""
        return {"address": self.name}

    @property
    def location(self) -> str:
        """The name of its stream."""
        return self.name

    def wait_for_reader(self, timeout_s: float | None = None) -> bool:
        """Wait until an inlet has opened the stream."""
        began_s = time.monotonic()
        while not (self._outlet and self._outlet.have_consumers()):
            if timeout_s is not None and time.monotonic() > began_s + timeout_s:
                return False
            time.sleep(_POLL_S)
        return True

    def send(self, samples: Floats) -> None:
        """Send (n_samples, n_channels) at once."""
        if (outlet := self._outlet) and len(samples) and not self.is_silent:
            outlet.push_chunk(samples.astype("float64", order="C"))

    def unplug(self) -> None:
        """Withdraw the stream."""
        self._outlet = None

    def plug_in(self) -> None:
        """Publish the stream again."""
        lsl = load_lsl()
        info = lsl.StreamInfo(
            self.name, self._type, self.n_channels, self.rate_hz, "double64", self.name
        )
        info.set_channel_units([self.profile.unit] * self.n_channels)
        self._outlet = self._outlet or lsl.StreamOutlet(info)

    def _open(self) -> None:
        self._cleanup.callback(self.unplug)
        self.plug_in()
