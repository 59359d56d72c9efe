"""Tells raw EMG from a hardware envelope, and 50 from 60 Hz mains."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from emgd.models.labelled import Floats, LabelledSignal

SignalKind = Literal["raw", "envelope"]

_SLOWEST_RAW_HZ = 120.0
_WINDOW_S = 0.1  # whole periods of both 50 and 60 Hz
_LAG_WINDOWS = 5  # a change is measured over this many
_NO_REST = 0.8  # the share of gestures above which recordings are clips with little or no rest
_HUM_OVER_FLOOR = 2.0  # a tone's power, over that of the frequencies around it
_ENOUGH_SPECTRA = 60  # of one second each; so many are pooled from short clips
_LONGEST_S = 120


def detect_kind(signals: Sequence[LabelledSignal]) -> SignalKind:
    """In raw EMG effort moves the spread; in an envelope it raises the mean.

    Drift also moves the mean of a raw signal. So unless the mean moves far more than the spread,
    it must also be positive and rise with the labelled gestures.
    """
    rate_hz = signals[0].rate_hz
    if rate_hz < _SLOWEST_RAW_HZ:
        return "envelope"
    n_window = round(_WINDOW_S * rate_hz)
    parts = []
    for labelled in signals:
        n_windows = len(labelled.samples) // n_window
        windows = labelled.samples[: n_windows * n_window].reshape(
            n_windows, n_window, labelled.n_channels
        )
        times_s, is_gesture = np.arange(n_windows) * n_window / rate_hz, np.zeros(n_windows)
        for label in labelled.labels:
            is_gesture[slice(*np.searchsorted(times_s, [label.onset_s, label.end_s]))] = 1
        parts.append((windows.mean(axis=1), np.diff(windows, axis=1).std(axis=1), is_gesture))
    mean, spread, is_gesture = map(np.concatenate, zip(*parts, strict=True))
    if len(mean) <= _LAG_WINDOWS:
        return "raw"
    mean_change, spread_change = (
        np.abs(series[_LAG_WINDOWS:] - series[:-_LAG_WINDOWS]).mean(axis=0)
        for series in (mean, spread)
    )
    covariance = (is_gesture - is_gesture.mean()) @ mean / len(mean)
    rises = (covariance > 0.25 * is_gesture.std() * mean.std(axis=0)) & (mean.min(axis=0) >= 0)
    if is_gesture.mean() > _NO_REST:  # then its level differs widely between gestures instead
        low, high = np.percentile(mean, [5, 95], axis=0)
        rises |= (mean.min(axis=0) >= 0) & (low < 0.7 * high)
    is_envelope = (mean_change > np.where(rises, 2, 50) * spread_change)[mean_change > 0]
    return "envelope" if 2 * is_envelope.sum() > len(is_envelope) else "raw"


def detect_mains_hz(signals: Sequence[LabelledSignal]) -> float:
    """50 or 60, whichever stands further out of the spectrum; 0 if there is no hum."""
    from scipy import ndimage, signal

    rate_hz = signals[0].rate_hz
    n_segment = round(rate_hz)
    if rate_hz < _SLOWEST_RAW_HZ:
        return 0.0
    spectra: list[Floats] = []
    for samples in sorted((labelled.samples for labelled in signals), key=len, reverse=True):
        if len(samples) >= n_segment and len(spectra) < _ENOUGH_SPECTRA:
            part = samples[: _LONGEST_S * n_segment]
            tones_hz, _, power = signal.spectrogram(
                part, rate_hz, "hann", n_segment, n_segment // 2, axis=0
            )
            spectra += list(np.moveaxis(power, -1, 0))
    if not spectra:
        return 0.0
    # The median over time looks past the gestures, at the floor that hum stands on.
    power = np.median(spectra, axis=0)
    floor = ndimage.median_filter(power, size=(15, 1))
    prominence: Floats = np.divide(power, floor, out=np.ones_like(power), where=floor > 0)

    def hum(mains_hz: float) -> float:
        bins = [np.abs(tones_hz - k * mains_hz).argmin() for k in (1, 2, 3)]
        return float(prominence[[b for b in bins if b < len(tones_hz) - 1]].mean(1).max(initial=0))

    mains_hz = max((50.0, 60.0), key=hum)
    return mains_hz if hum(mains_hz) > _HUM_OVER_FLOOR else 0.0
