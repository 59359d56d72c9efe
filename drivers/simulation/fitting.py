"""Brings a recording within the range of a device's converter."""

import math

import numpy as np

from emgd.drivers.samples import Floats
from emgd.drivers.source import SignalInfo

_FEWEST_COUNTS = 16
"""A signal that spans fewer, such as one in volts, would be lost in rounding."""


def fit_to_converter(
    samples: Floats, info: SignalInfo | None, gain: float | None = None
) -> tuple[Floats, str]:
    """(n_samples, n_channels) that the device can send, and what was done to them, if anything.

    Samples that fit stay as they are. The gain is a power of two, so that like files get the same.
    """
    if info is None or info.limits is None or info.resolution is None:
        return (samples, "") if gain is None else (samples * gain, f"multiplied by {gain:g}")
    (low, high), step = info.limits, info.resolution
    span = float(np.ptp(samples, axis=0).max())
    if gain is None:
        is_too_fine = 0 < span < _FEWEST_COUNTS * step and bool(np.any(samples % step))
        must_scale = span > high - low or is_too_fine
        gain = 2.0 ** math.floor(math.log2((high - low) / span)) if must_scale else 1.0
    changes = [] if gain == 1 else [f"multiplied by {gain:.10g}"]
    samples = samples * gain
    lowest, highest = samples.min(axis=0), samples.max(axis=0)

    def fits(shift: float | Floats) -> bool:
        return bool(np.all((lowest + shift > low - step / 2) & (highest + shift < high + step / 2)))

    if not fits(0.0):
        middle = (low + high + step) / 2
        shift = middle if fits(middle) else (low + high - lowest - highest) / 2
        changes.append("moved to the middle of the range" + ("" if fits(shift) else " and clipped"))
        samples += shift
    return np.rint((np.clip(samples, low, high) - low) / step) * step + low, ", ".join(changes)
