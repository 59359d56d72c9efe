"""Tells a flat, saturated or humming channel from a good one."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

Quality = Literal["good", "flat", "rail", "hum"]

ADVICE: dict[Quality, str] = {
    "flat": "is flat: check its lead, and that the sensor has power",
    "rail": "sits at the converter's limit: press the electrode back on, or lower the gain",
    "hum": "is drowned in mains hum: check the reference electrode, and unplug any charger",
}
"""What is wrong and what to do, worded to follow "channel 3"."""

LONGEST_STILL_S = 4.0
"""An envelope may keep one value at rest, so it counts as flat only after this long."""

_SHORTEST_S = 0.5
_CLIPPED_SHARE = 0.5  # a hard squeeze on an 8-bit armband can clip four samples in ten
_FULL_SCALES = [2**bits - 1 for bits in (10, 12, 14, 15, 16)]
_FEWEST_LEVELS = 16  # a quiet, coarse signal also spends much of its time on its extremes
_HUM_SHARE = 0.97  # usable recordings reach 0.95 at rest, which the notch filter removes
_HUM_WIDTH_HZ = 2.0
_LOWEST_EMG_HZ = 20.0


def check_channels(
    samples: Floats,
    rate_hz: float,
    kind: Literal["raw", "envelope"] | None = None,
    limits: tuple[float, float] | None = None,
    *,
    is_effort: bool = False,
) -> tuple[Quality, ...]:
    """Judge each channel over all of unfiltered (n_samples, n_channels): a second or a few.

    ``limits`` are the converter's, where known. A signal of unknown ``kind`` gets an envelope's
    benefit of the doubt. ``is_effort`` says that the wearer was squeezing, so that no channel
    has reason to be still. Less than half a second shows nothing, and passes as good.
    """
    duration_s = len(samples) / rate_hz
    if duration_s < _SHORTEST_S:
        return tuple("good" for _ in samples.T)
    must_move = kind == "raw" or is_effort or duration_s >= LONGEST_STILL_S
    verdicts: list[Quality] = []
    for channel, hum_share in zip(samples.T, _hum_shares(samples, rate_hz), strict=True):
        if _is_clipped(channel, kind == "raw", limits):
            verdicts.append("rail")
        elif must_move and channel.min() == channel.max():
            verdicts.append("flat")
        else:
            verdicts.append("hum" if hum_share > _HUM_SHARE else "good")
    return tuple(verdicts)


def _is_clipped(channel: Floats, is_raw: bool, limits: tuple[float, float] | None) -> bool:
    low, high = limits or (channel.min(), channel.max())
    margin = 1e-6 * (high - low)
    share = np.mean(channel >= high - margin)
    if is_raw:  # an envelope rests on its lower limit
        share += np.mean(channel <= low + margin)
    if share < _CLIPPED_SHARE:
        return False
    if limits or high in _FULL_SCALES:
        return True
    return is_raw and len(np.unique(channel)) > _FEWEST_LEVELS


def _hum_shares(samples: Floats, rate_hz: float) -> NDArray[np.float64]:
    """The share of each channel's power above 20 Hz that lies at 50 Hz, or else at 60 Hz."""
    tones_hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    tapered = (samples - samples.mean(axis=0)) * np.hanning(len(samples))[:, None]
    power = np.abs(np.fft.rfft(tapered, axis=0)) ** 2
    width_hz = max(_HUM_WIDTH_HZ, 2 * tones_hz[1]) if len(tones_hz) > 1 else 0.0
    hum = np.maximum(*(power[abs(tones_hz - hz) <= width_hz].sum(axis=0) for hz in (50, 60)))
    total = power[tones_hz >= _LOWEST_EMG_HZ].sum(axis=0)
    return np.asarray(np.divide(hum, total, out=np.zeros_like(hum), where=total > 0))
