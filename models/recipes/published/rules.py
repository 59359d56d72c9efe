"""The published recipes at run time: they classify whole segments, or sliding windows."""

import itertools
from typing import Any

import msgspec
import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.published.features import FeatureSet
from emgd.models.recipes.published.predictor import Predictor
from emgd.models.signal.segmenter import Flags


class PublishedRule(msgspec.Struct, frozen=True, eq=False):
    """Describes a stretch of signal by its features, and classifies it."""

    settings: dict[str, Any]
    """Of the recipe that made it, so that it can be trained again."""
    features: FeatureSet
    predictor: Predictor

    def classify(self, samples: Floats) -> tuple[int, float]:
        """Map filtered (n_samples, n_channels) to a gesture, counted from 1, and a confidence."""
        segments = np.ascontiguousarray(samples.T)[None]
        classes, confidences = self.predictor.predict(self.features.describe(segments))
        return int(classes[0]) + 1, float(confidences[0])


def _least_confidence(caution: float) -> float:
    """The papers reject nothing, and nor do their rules up to the usual caution of 0.5."""
    return 0.0 if caution <= 0.5 else 0.1 + 0.8 * caution


class SegmentLimits(msgspec.Struct, frozen=True):
    """What tells a gesture's segment from noise."""

    min_samples: int
    max_samples: int
    min_energy: float
    """Of the mean square over samples and channels."""
    cuts_long: bool
    """A longer segment is classified ``max_samples`` at a time, and not thrown away."""


class SegmentRule(PublishedRule, frozen=True, eq=False, tag="segments"):
    """Sends a gesture's start and end together, when its segment closes."""

    limits: SegmentLimits
    blind_samples: int
    """A segment that opens this early is the filter starting up, or began unseen."""

    def start(self, caution: float, adaptive: bool) -> "SegmentDecider":
        return SegmentDecider(self, caution)


class SegmentDecider:
    """Collects the open segment, and never more of it than the longest that is valid."""

    def __init__(self, rule: SegmentRule, caution: float) -> None:
        self._rule = rule
        self._least_confidence = _least_confidence(caution)
        self.restart()

    def restart(self) -> None:
        self._n_seen = 0
        self._clear()

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
        decision = REST
        if self._n_seen == 0:
            self._rule.classify(block)  # a damaged rule fails now, and not at the first gesture
        if self._parts or self._is_spoilt or is_open.any():
            changes = (np.flatnonzero(np.diff(is_open)) + 1).tolist()
            for first, stop in itertools.pairwise([0, *changes, len(block)]):
                n_later = len(block) - first
                if is_open[first]:
                    found = self._extend(block[first:stop], self._n_seen + first, n_later)
                else:
                    found = self._judge(n_later)
                    self._clear()
                decision = found if found.gesture else decision
        self._n_seen += len(block)
        return decision

    def _clear(self) -> None:
        self._parts: list[Floats] = []
        self._n_kept = 0
        self._is_spoilt = False
        self._reported = 0

    def _extend(self, part: Floats, first_sample: int, n_later: int) -> Decision:
        limits, decision = self._rule.limits, REST
        if self._n_kept + len(part) > limits.max_samples:
            if limits.cuts_long:
                decision = self._judge(n_later)
            self._parts, self._n_kept, self._is_spoilt = [], 0, not limits.cuts_long
        self._is_spoilt |= first_sample < self._rule.blind_samples
        self._parts.append(part.copy())
        self._n_kept += len(part)
        return decision

    def _judge(self, n_later: int) -> Decision:
        """Classify what was collected, which ended ``n_later`` samples before the block does."""
        limits = self._rule.limits
        if self._is_spoilt or self._n_kept < max(limits.min_samples, 1):
            return REST
        segment = np.concatenate(self._parts)
        if np.square(segment).mean() <= limits.min_energy:
            return REST
        gesture, confidence = self._rule.classify(segment)
        if confidence < self._least_confidence or gesture == self._reported:
            return REST
        self._reported = gesture
        return Decision(gesture, confidence, age_samples=len(segment) + n_later - 1, is_over=True)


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
        self._least_confidence = _least_confidence(caution)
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
