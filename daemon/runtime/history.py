"""The last few seconds of signal: for bridging short gaps, and for judging the channels."""

from collections import deque

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.signal.quality import LONGEST_STILL_S

LONGEST_BRIDGE_S = 0.06
_BRIDGED_PER_REAL = 1 / 3


class History:
    """Keeps a little over four seconds of one unbroken signal."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._chunks: deque[Floats] = deque()
        self._n_samples = 0
        self._n_may_bridge = 0.0

    def add(self, samples: Floats) -> None:
        """Keep (n_samples, n_channels), which the caller will not change."""
        self._chunks.append(samples)
        self._n_samples += len(samples)
        while self._n_samples - len(self._chunks[0]) >= LONGEST_STILL_S * self._rate_hz:
            self._n_samples -= len(self._chunks.popleft())
        self._n_may_bridge = min(
            self._n_may_bridge + _BRIDGED_PER_REAL * len(samples), LONGEST_BRIDGE_S * self._rate_hz
        )

    def clear(self) -> None:
        self._chunks.clear()
        self._n_samples, self._n_may_bridge = 0, 0.0

    def newest(self, n_samples: int) -> Floats | None:
        """Up to (n_samples, n_channels); None if there are none."""
        chunks, n_found = [], 0
        for chunk in reversed(self._chunks):
            chunks.append(chunk)
            if (n_found := n_found + len(chunk)) >= n_samples:
                break
        return np.concatenate(chunks[::-1])[-n_samples:] if chunks else None

    def bridge(self, n_lost: int) -> Floats | None:
        """Filler (n_lost, n_channels); None if the gap is too long, or gaps come too often.

        It is the signal before the gap, played backwards. That keeps level and spectrum, where a
        straight line would look like letting go. At most a quarter of a signal is ever filler.
        """
        before = self.newest(n_lost) if n_lost <= self._n_may_bridge else None
        if before is None:
            return None
        self._n_may_bridge -= n_lost
        return before[::-1]
