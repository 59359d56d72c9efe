"""Causal filters that keep their state between chunks."""

import numpy as np
from scipy import signal

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats

NO_FILTER: Floats = np.empty((0, 6))
_HIGHEST_EDGE = 0.45  # of the rate: an edge nearer to the Nyquist frequency rings


def band_pass(rate_hz: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """Butterworth sections (n_sections, 6), with the upper edge kept below Nyquist."""
    high_hz = min(high_hz, _HIGHEST_EDGE * rate_hz)
    if not 0 < low_hz < high_hz:
        raise ModelError(
            f"a band from {low_hz:g} to {high_hz:g} Hz cannot be filtered at {rate_hz:g} Hz. "
            "Record faster, or pass --signal envelope if the sensor already rectifies"
        )
    return np.asarray(signal.butter(order, [low_hz, high_hz], "band", fs=rate_hz, output="sos"))


def comb(rate_hz: float, mains_hz: float, n_harmonics: int, width_hz: float = 2.0) -> Floats:
    """Notches (n_sections, 6) at the mains and its harmonics; none if ``mains_hz`` is 0."""
    tones_hz = [mains_hz * k for k in range(1, n_harmonics + 1)]
    notches = [
        np.concatenate(signal.iirnotch(tone_hz, tone_hz / width_hz, fs=rate_hz))
        for tone_hz in tones_hz
        if 0 < tone_hz < _HIGHEST_EDGE * rate_hz
    ]
    return np.reshape(notches, (-1, 6))


class CausalFilter:
    """Second-order sections that start settled on the first sample, so an offset makes no step."""

    def __init__(self, sections: Floats) -> None:
        self._sections = np.array(sections)
        self._state: Floats | None = None

    def process(self, chunk: Floats) -> Floats:
        """Map (n_samples, n_channels) to the same shape and unit; n_samples may be 0."""
        if len(chunk) == 0 or len(self._sections) == 0:
            return chunk.copy()
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sections)[:, :, None] * chunk[0]
        filtered, self._state = signal.sosfilt(self._sections, chunk, axis=0, zi=self._state)
        return np.asarray(filtered)
