"""Causal filters that keep their state between chunks.

SciPy designs them. Running them needs numpy alone, which halves the daemon's memory.
"""

import functools

import numpy as np

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats

NO_FILTER: Floats = np.empty((0, 6))
NOTCH_WIDTH_HZ = 2.0
_HIGHEST_EDGE = 0.45  # of the rate: an edge nearer to the Nyquist frequency rings
_BLOCK_SAMPLES = 64


def band_pass(rate_hz: float, low_hz: float, high_hz: float | None, order: int = 2) -> Floats:
    """Butterworth sections (n_sections, 6), with the upper edge, if any, kept below Nyquist."""
    from scipy import signal

    top_hz = min(high_hz or rate_hz, _HIGHEST_EDGE * rate_hz)
    if not 0 < low_hz < top_hz:
        raise ModelError(
            f"a band from {low_hz:g} to {top_hz:g} Hz cannot be filtered at {rate_hz:g} Hz. "
            'Record faster, or pass `kind="envelope"` if the sensor already rectifies'
        )
    edges_hz, shape = ([low_hz, top_hz], "band") if high_hz else (low_hz, "high")
    return np.asarray(signal.butter(order, edges_hz, shape, fs=rate_hz, output="sos"))


def comb(
    rate_hz: float, mains_hz: float, n_harmonics: int, width_hz: float = NOTCH_WIDTH_HZ
) -> Floats:
    """Notches (n_sections, 6) at the mains and its harmonics; none if ``mains_hz`` is 0."""
    from scipy import signal

    tones_hz = [mains_hz * k for k in range(1, n_harmonics + 1)]
    notches = [
        np.concatenate(signal.iirnotch(tone_hz, tone_hz / width_hz, fs=rate_hz))
        for tone_hz in tones_hz
        if 0 < tone_hz < _HIGHEST_EDGE * rate_hz
    ]
    return np.reshape(notches, (-1, 6))


class CausalFilter:
    """Second-order sections that start settled on the first sample, so an offset makes no step.

    A block of samples passes all sections in one matrix product.
    """

    def __init__(self, sections: Floats) -> None:
        self._sections = tuple(map(tuple, sections.tolist()))
        self._state: Floats | None = None

    def process(self, chunk: Floats) -> Floats:
        """Map (n_samples, n_channels) to the same shape and unit; n_samples may be 0."""
        if len(chunk) == 0 or not self._sections:
            return chunk.copy()
        state = self._settled_on(chunk[0]) if self._state is None else self._state
        filtered = np.empty(chunk.shape)
        for at in range(0, len(chunk), _BLOCK_SAMPLES):
            block = chunk[at : at + _BLOCK_SAMPLES]
            both = _block_response(self._sections, len(block)) @ np.concatenate((block, state))
            filtered[at : at + len(block)], state = both[: len(block)], both[len(block) :]
        self._state = state
        return filtered

    def _settled_on(self, frame: Floats) -> Floats:
        """The state (2 * n_sections, n_channels) that a constant ``frame`` leaves unchanged."""
        update = _block_response(self._sections, 1)[1:]
        return np.outer(np.linalg.solve(np.eye(len(update)) - update[:, 1:], update[:, 0]), frame)


@functools.lru_cache(maxsize=4 * _BLOCK_SAMPLES)
def _block_response(sections: tuple[tuple[float, ...], ...], n_samples: int) -> Floats:
    """The matrix from a block stacked on the state, to the filtered block on the next state."""
    response = np.eye(n_samples + 2 * len(sections))
    states = response[n_samples:].reshape(len(sections), 2, -1)
    for value in response[:n_samples]:
        for (b0, b1, b2, _, a1, a2), state in zip(sections, states, strict=True):
            output = b0 * value + state[0]  # transposed direct form II
            state[0] = b1 * value - a1 * output + state[1]
            state[1] = b2 * value - a2 * output
            value[:] = output
    return response
