"""The moving-square segmenter: the gate in front of features and classifier."""

from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

Flags = NDArray[np.bool_]


class Gate(msgspec.Struct, frozen=True, eq=False):
    """The trained settings of a segmenter."""

    window_samples: int
    open_energy: float
    close_energy: float
    weights: Floats
    """(n_channels,) of the sum over channels."""
    pooling: Literal["squares", "samples"] = "squares"
    """Sum the channels' squares, or sum their samples and then square."""
    baseline: Floats | None = None
    """(n_channels,) an envelope's level at rest, taken off first."""


class Segmenter:
    """Opens when the moving mean square rises above one level, and closes below a lower one."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._kernel = np.full(gate.window_samples, 1 / gate.window_samples)
        self._squares = np.zeros(gate.window_samples - 1)
        self._is_open = False

    def process(self, chunk: Floats) -> tuple[Floats, Flags]:
        """Map filtered (n_samples, n_channels) to energy and is-open, both (n_samples,)."""
        gate = self._gate
        if len(chunk) == 0:
            return np.empty(0), np.empty(0, bool)
        if gate.baseline is not None:
            chunk = chunk - gate.baseline
        if gate.pooling == "squares":
            squares = np.square(chunk) @ gate.weights
        else:
            squares = np.square(chunk @ gate.weights)
        # A running sum is cheaper, but its rounding error grows as long as the daemon runs.
        squares = np.concatenate([self._squares, squares])
        energy = np.correlate(squares, self._kernel)
        self._squares = squares[len(chunk) :]

        if energy.min() >= gate.close_energy if self._is_open else energy.max() <= gate.open_energy:
            return energy, np.full(len(chunk), self._is_open)
        opens, closes = energy > gate.open_energy, energy < gate.close_energy
        last_crossing = np.maximum.accumulate(np.where(opens | closes, np.arange(len(chunk)), -1))
        is_open = np.where(last_crossing < 0, self._is_open, opens[last_crossing])
        self._is_open = bool(is_open[-1])
        return energy, is_open
