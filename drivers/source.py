"""What every live device looks like to the daemon."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError

LinkFault = Literal["no-device", "no-permission", "busy", "no-bluetooth", "no-data", "no-frames"]


@dataclass(frozen=True)
class SignalInfo:
    """The signal that a connected device sends."""

    n_channels: int
    rate_hz: float | None
    """Nominal; None where neither the profile nor the user gives one."""
    unit: str = "counts"
    limits: tuple[float, float] | None = None
    """The lowest and highest value of the converter, where known."""
    resolution: float | None = None
    """The value of one count, where known."""


@dataclass
class LinkCounters:
    """Totals since the source was made. The reader's thread writes them; anyone may read."""

    connects: int = 0
    lost_samples: int = 0
    repeated_packets: int = 0
    reordered_packets: int = 0
    junk_bytes: int = 0


class Sink(Protocol):
    """Takes what a source reads. It is called on the reader's thread, and must never wait."""

    def on_connect(self, info: SignalInfo) -> None:
        """Samples follow that do not join up with any earlier ones."""

    def on_samples(self, samples: NDArray[np.float64], n_lost: int) -> float | None:
        """Take finite (n_samples, n_channels) that just arrived, after ``n_lost`` missing ones.

        May return the seconds for which the source can pause without holding anything up.
        """

    def on_fault(self, reason: LinkFault, detail: str) -> None:
        """The link is down or useless; ``detail`` names cause and cure. Repeats on each retry."""


class Source(Protocol):
    """A device that reconnects by itself, for ever."""

    description: str
    """For logs and status, such as ``text on /dev/ttyACM0``."""
    expected: SignalInfo | None
    """The signal, if the profile settles it before the device is there."""
    counters: LinkCounters

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``; then stop the device and close the link."""

    def stop(self) -> None:
        """Make ``run`` return within half a second. Safe from any thread."""


class LinkError(DriverError):
    """The link is down. A source tells its sink and tries again. The message names the cure."""

    def __init__(self, reason: LinkFault, detail: str) -> None:
        super().__init__(detail)
        self.reason: LinkFault = reason
