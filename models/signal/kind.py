"""Tells raw EMG from a hardware envelope, and 50 from 60 Hz mains."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from emgd.models.labelled import Floats, LabelledSignal

SignalKind = Literal["raw", "envelope"]

_SLOWEST_RAW_HZ = 120.0
_HUM_OVER_FLOOR = 2.0


def detect_kind(signals: Sequence[LabelledSignal]) -> SignalKind:
    """In raw EMG effort moves the spread; in an envelope it moves the mean.

    Both are compared between stretches half a second apart, so that offsets and drift, which can
    dwarf a raw signal, do not count.
    """
    rate_hz = signals[0].rate_hz
    if rate_hz < _SLOWEST_RAW_HZ:
        return "envelope"
    n_window, lag = round(0.1 * rate_hz), 5
    mean_changes, spread_changes = [], []
    for labelled in signals:
        n_windows = len(labelled.samples) // n_window
        windows = labelled.samples[: n_windows * n_window].reshape(
            n_windows, n_window, labelled.n_channels
        )
        mean, spread = windows.mean(axis=1), np.diff(windows, axis=1).std(axis=1)
        mean_changes.append(mean[lag:] - mean[:-lag])
        spread_changes.append(spread[lag:] - spread[:-lag])
    if sum(map(len, mean_changes)) == 0:
        return "raw"
    mean_change = np.abs(np.concatenate(mean_changes)).mean(axis=0)
    spread_change = np.abs(np.concatenate(spread_changes)).mean(axis=0)
    is_envelope = (mean_change > 6 * spread_change)[mean_change > 0]
    return "envelope" if 2 * is_envelope.sum() > len(is_envelope) else "raw"


def detect_mains_hz(signals: Sequence[LabelledSignal]) -> float:
    """50 or 60, whichever stands further out of the spectrum; 0 if there is no hum."""
    rate_hz = signals[0].rate_hz
    n_segment = round(rate_hz)
    longest = max((labelled.samples for labelled in signals), key=len)[: 120 * n_segment]
    if len(longest) < n_segment or rate_hz < _SLOWEST_RAW_HZ:
        return 0.0
    # The median over time looks past the gestures, at the floor that hum stands on.
    tones_hz, power = signal.welch(longest, rate_hz, nperseg=n_segment, axis=0, average="median")
    floor = ndimage.median_filter(power, size=(15, 1))
    prominence: Floats = np.divide(power, floor, out=np.ones_like(power), where=floor > 0)

    def hum(mains_hz: float) -> float:
        bins = [np.abs(tones_hz - k * mains_hz).argmin() for k in (1, 2, 3)]
        return float(prominence[[b for b in bins if b < len(tones_hz) - 1]].mean(1).max(initial=0))

    mains_hz = max((50.0, 60.0), key=hum)
    return mains_hz if hum(mains_hz) > _HUM_OVER_FLOOR else 0.0
