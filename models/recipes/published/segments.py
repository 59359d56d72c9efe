"""Classifies a whole segment once it has closed."""

import itertools

import msgspec
import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.published.rule import PublishedRule, least_confidence
from emgd.models.signal.segmenter import Flags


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
        self._least_confidence = least_confidence(caution)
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
