"""The default rule."""

import msgspec
import numpy as np

from emgd.models.labelled import Floats
from emgd.models.rules.decision import REST, Decision
from emgd.models.signal.segmenter import Flags


def log_levels(windows: Floats) -> Floats:
    """Map (..., n_samples, n_channels) to log mean squares (..., n_channels)."""
    return np.asarray(np.log(np.square(windows).mean(axis=-2) + 1e-12))


class TrackingRule(msgspec.Struct, frozen=True, eq=False, tag="tracking"):
    window_samples: int
    weights: Floats
    offsets: Floats

    def start(self, caution: float) -> "Tracker":
        return Tracker(self, caution)


class Tracker:
    def __init__(self, rule: TrackingRule, caution: float) -> None:
        self._rule = rule
        self._n_votes = 3 + round(8 * caution)
        self._window = np.zeros((rule.window_samples, len(rule.weights)))
        self._candidate = self._n_agreed = self._n_seen = 0
        self._held = REST

    def step(self, block: Floats, is_open: Flags) -> Decision:
        self._window = np.concatenate([self._window, block])[len(block) :]
        self._n_seen += len(block)
        if not is_open[-1] or self._n_seen < 2 * len(self._window):
            self._n_agreed, self._held = 0, REST
            return REST
        scores = log_levels(self._window) @ self._rule.weights + self._rule.offsets
        best, odds = int(scores.argmax()), np.exp(scores - scores.max())
        self._n_agreed = self._n_agreed + 1 if best == self._candidate else 1
        self._candidate = best
        if self._n_agreed >= self._n_votes:
            self._held = Decision(best, float(1 / odds.sum()), 0.5, self._n_votes * len(block))
        return self._held if self._held.gesture else REST
