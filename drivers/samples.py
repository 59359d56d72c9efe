"""The type of samples, and the limits that hold for devices and recordings alike."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_CHANNELS = 1024
MIN_RATE_HZ, MAX_RATE_HZ = 1, 200_000
