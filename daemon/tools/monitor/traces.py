"""Boils the signal down to what a screen can show: a low and a high for each 10 ms."""

from collections import deque

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.signal.kind import SignalKind, detect_kind

COLUMNS_PER_S = 100
N_COLUMNS = 1024
_LONGEST_HOLD_S = 0.15  # a slow device fills the columns between its samples; a gap stays blank
_KIND_WINDOW_S = 2.5
_N_STATES = 256


class Columns(msgspec.Struct, frozen=True):
    """Columns from number ``first`` on."""

    n_channels: int
    kind: str
    first: int
    columns: bytes
    """Float32 rows: each channel's low, each one's high, energy, gesture. NaN in a gap."""


class Traces:
    """The newest ``N_COLUMNS``, in a ring. Each reader keeps only the number of its next column."""

    _open_samples: Floats
    """Those of the newest column, which may yet get more."""
    _open_stamps_s: Floats

    def __init__(self) -> None:
        self._stop = 0
        self._states: deque[tuple[float, float, int]] = deque(maxlen=_N_STATES)
        self._reset(0)

    def add_state(self, stamp_s: float, energy: float, gesture: int) -> None:
        self._states.append((stamp_s, energy, gesture))

    def add_samples(self, samples: Floats, stamps_s: Floats) -> None:
        """Take (n_samples, n_channels) and their LSL times (n_samples,)."""
        if len(samples) == 0:
            return
        is_earlier = len(self._open_stamps_s) > 0 and stamps_s[0] < self._open_stamps_s[-1] - 1
        if samples.shape[1] != self._n_channels or is_earlier:
            self._reset(samples.shape[1])
        self._guess_kind(samples, stamps_s)
        samples = np.concatenate([self._open_samples, samples])
        stamps_s = np.maximum.accumulate(np.concatenate([self._open_stamps_s, stamps_s]))
        places = np.floor(stamps_s * COLUMNS_PER_S).astype(np.int64)
        starts = np.flatnonzero(np.diff(places, prepend=places[0] - 1))
        self._open_samples, self._open_stamps_s = samples[starts[-1] :], stamps_s[starts[-1] :]
        if len(starts) > 1:
            self._append(samples, places, starts)

    def since(self, first: int, kind: str | None = None) -> Columns:
        """The columns from ``first`` on, or as many of them as are still kept."""
        first = max(first, self._first, self._stop - N_COLUMNS)
        rows = self._ring[np.arange(first, self._stop) % N_COLUMNS]
        return Columns(self._n_channels, kind or self._kind, first, rows.tobytes())

    @property
    def stop(self) -> int:
        return self._stop

    def _reset(self, n_channels: int) -> None:
        self._n_channels = n_channels
        self._first = self._stop = self._stop + 1  # the jump tells readers to start afresh
        self._ring = np.empty((N_COLUMNS, 2 * n_channels + 2), "<f4")
        self._open_samples, self._open_stamps_s = np.empty((0, n_channels)), np.empty(0)
        self._kind: SignalKind = "raw"
        self._unjudged: list[Floats] = []
        self._unjudged_since_s = self._widest_spread = 0.0

    def _append(self, samples: Floats, places: NDArray[np.int64], starts: NDArray[np.intp]) -> None:
        """Close every column but the last. Each reaches to the next sample, so that they join."""
        n_spanned = np.diff(places[starts])
        is_gap = n_spanned > _LONGEST_HOLD_S * COLUMNS_PER_S
        following = samples[starts[1:] - is_gap]
        lows = np.minimum(np.minimum.reduceat(samples, starts)[:-1], following)
        highs = np.maximum(np.maximum.reduceat(samples, starts)[:-1], following)
        states = np.array(self._states or [(0.0, np.nan, 0)])
        ends_s = places[starts[1:]] / COLUMNS_PER_S
        newest = np.maximum(np.searchsorted(states[:, 0], ends_s) - 1, 0)
        rows = np.hstack([lows, highs, states[newest, 1:]])
        rows[is_gap] = np.nan
        rows = np.repeat(rows, np.minimum(n_spanned, N_COLUMNS), axis=0)
        self._stop += len(rows)
        kept = rows[-N_COLUMNS:]
        self._ring[np.arange(self._stop - len(kept), self._stop) % N_COLUMNS] = kept

    def _guess_kind(self, samples: Floats, stamps_s: Floats) -> None:
        """Rest says little about the kind of signal, so the liveliest stretch so far decides."""
        if not self._unjudged:
            self._unjudged_since_s = stamps_s[0]
        self._unjudged.append(samples)
        if (span_s := stamps_s[-1] - self._unjudged_since_s) >= _KIND_WINDOW_S:
            stretch, self._unjudged = np.concatenate(self._unjudged), []
            if (spread := float(np.median(stretch.std(axis=0)))) > self._widest_spread / 2:
                self._widest_spread = max(spread, self._widest_spread)
                self._kind = detect_kind([LabelledSignal(stretch, len(stretch) / span_s)])
