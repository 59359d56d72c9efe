"""How hard the muscles work, before any model exists to say what they do."""

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.signal.filters import CausalFilter, band_pass, comb
from emgd.models.signal.kind import SignalKind
from emgd.models.signal.segmenter import Flags

_WINDOW_S = 0.2
_LEAST_RISE = 1.5  # times the level at rest
_LEAST_SHARE_OF_SQUEEZE = 0.03
_TINY = 1e-12


class EffortMeter:
    """Measures each channel's amplitude against a stretch of rest, (n_samples, n_channels)."""

    def __init__(self, rest: Floats, rate_hz: float, kind: SignalKind) -> None:
        self._n_window = max(round(_WINDOW_S * rate_hz), 2)
        self._sections = np.vstack([comb(rate_hz, 50, 3, 4.0), comb(rate_hz, 60, 3, 4.0)])
        self._offset = np.median(rest, axis=0)
        if kind == "raw":
            self._sections = np.vstack([band_pass(rate_hz, 20, 450), self._sections])
        self.rest_levels: Floats = np.maximum(np.median(self.levels(rest), axis=0), _TINY)

    def levels(self, samples: Floats) -> Floats:
        """Map (n_samples, n_channels) to RMS (n_windows, n_channels), the last one the newest."""
        filtered = CausalFilter(self._sections).process(samples - self._offset)
        n_window = min(self._n_window, len(filtered))
        windows = filtered[len(filtered) % n_window :].reshape(-1, n_window, samples.shape[1])
        return np.asarray(np.sqrt(np.square(windows).mean(axis=1)))

    def sustained(self, samples: Floats, n_before: int) -> Floats:
        """The level (n_channels,) after ``n_before`` samples of rest; one jolt does not count."""
        return np.asarray(np.sort(self.levels(samples)[n_before // self._n_window :], axis=0)[-2])

    def share(self, samples: Floats, full_levels: Floats) -> float:
        """The newest effort, from 0 at rest to 1 at ``full_levels``, on a logarithmic scale."""
        rise, full = (
            np.log(np.maximum(levels / self.rest_levels, 1)).mean()
            for levels in (self.levels(samples)[-1], full_levels)
        )
        return float(min(rise / max(full, np.log(2)), 1))

    def active_channels(self, samples: Floats, n_before: int, full_levels: Floats) -> Flags:
        """Which channels (n_channels,) rose above the ``n_before`` samples of rest."""
        quiet = np.maximum(self.levels(samples[:n_before]).min(axis=0), self.rest_levels)
        needed = np.maximum(_LEAST_RISE * quiet, quiet + _LEAST_SHARE_OF_SQUEEZE * full_levels)
        return np.asarray(self.sustained(samples, n_before) > needed)
