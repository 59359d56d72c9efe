"""The 24-bit integers of BDF and WAV, for which numpy has no type."""

import numpy as np
from numpy.typing import NDArray


def decode(raw: bytes, sample_type: str) -> NDArray[np.generic]:
    """(n_values,) of a little-endian numpy type such as ``i2``, or of ``i3``."""
    if sample_type != "i3":
        return np.frombuffer(raw, f"<{sample_type}")
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return np.asarray(padded.view("<i4")[:, 0] >> 8)
