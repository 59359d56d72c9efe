"""Classifies a sliding window while the gate is open."""

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.published.rule import PublishedRule, least_confidence
from emgd.models.signal.segmenter import Flags


class WindowRule(PublishedRule, frozen=True, eq=False, tag="windows"):
    """A gesture starts when enough windows in a row agree, and ends when the gate closes."""

    window_samples: int
    settle_samples: int
    """How long the filter may ring after a start."""
    full_energy: float
    """The mean square at which the strength is 1."""

    def start(self, caution: float, adaptive: bool) -> "WindowDecider":
        return WindowDecider(self, caution)


class WindowDecider:
    """Holds the newest window, and counts the windows that agree."""

    def __init__(self, rule: WindowRule, caution: float) -> None:
        self._rule = rule
        self._n_votes = 1 + round(6 * caution)
        self._least_confidence = least_confidence(caution)
        self.restart()

    def restart(self) -> None:
        self._window: Floats | None = None
        self._n_seen = self._n_open = self._candidate = self._n_agreed = 0
        self._held = REST

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
        rule = self._rule
        recent = block if self._window is None else np.concatenate([self._window, block])
        self._window = recent[-rule.window_samples :].copy()
        self._n_seen += len(block)
        if not is_open[-1] or self._n_seen < rule.settle_samples + rule.window_samples:
            self._n_open, self._n_agreed, self._held = 0, 0, REST
            return REST
        self._n_open += int(is_open.sum())

        gesture, confidence = rule.classify(self._window)
        self._n_agreed = self._n_agreed + 1 if gesture == self._candidate else 1
        self._candidate = gesture
        if confidence < self._least_confidence:
            self._n_agreed = 0
        if gesture == self._held.gesture:
            self._held = self._held._replace(confidence=confidence)
        elif not self._held.gesture and self._n_agreed >= self._n_votes:
            self._held = Decision(gesture, confidence, age_samples=self._n_open - 1)
        elif self._n_agreed >= 2 * self._n_votes:  # a hold wanders, so a change needs more
            self._held = Decision(gesture, confidence, age_samples=self._n_agreed * len(block))
        if not self._held.gesture:
            return REST
        strength = np.sqrt(np.square(self._window).mean() / rule.full_energy)
        return self._held._replace(strength=min(float(strength), 1.0))
