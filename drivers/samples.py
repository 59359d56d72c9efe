"""The type of samples, and the limits that hold for devices and recordings alike."""

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError

Floats = NDArray[np.float64]

MAX_CHANNELS = 1024
MIN_RATE_HZ, MAX_RATE_HZ = 1, 200_000


def check_rate(rate_hz: float, origin: str) -> None:
    """``origin`` is what gave the rate, such as ``--rate`` or ``the header``."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise DriverError(
            f"the rate from {origin} is {rate_hz:g} Hz, outside the limits of {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:,.0f} Hz. Give the true one with --rate HZ"
        )
