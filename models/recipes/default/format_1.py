"""Runs the default rule of a format 1 model file, which must give the events that it always gave.

Nothing trains this rule, and its constants must not change. Its times are in steps. ``adapt``
turns it into a ``DefaultRule``.
"""

import math

import msgspec
import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.default.classifiers import Forest, Prototypes
from emgd.models.recipes.default.features import Pattern, RawPattern, Window, amplitude
from emgd.models.recipes.default.states import (
    REST_STATE,
    Examples,
    count_states,
    membership,
    other_state,
)
from emgd.models.signal.segmenter import Flags

_CAUTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
_DRIFTS = (0.7, 1.4, 2.0, 2.5, 3.0)
_THRESHOLDS = (0.0, 0.3, 0.8, 6.0, 20.0)
_FARTHEST = (3.0, 2.0, 1.6, 1.4, 1.2)


class TrackingRule(msgspec.Struct, frozen=True, eq=False, tag="tracking"):
    pattern: Pattern
    forest: Forest
    prototypes: Prototypes = msgspec.field(name="familiarity")
    state_shares: Floats
    """(n_states,) of the examples that the forest saw."""
    amplitudes: Floats
    """(1 + n_gestures,) at rest, which is strength 0, and each gesture's at strength 1."""
    memory: Examples
    turn: float

    def __post_init__(self) -> None:
        """A file may hold anything, and a trial run visits only a few nodes and gestures."""
        n_gestures = len(self.amplitudes) - 1
        self.forest.check(self.inputs(self.memory.patterns[0]).size, count_states(n_gestures))
        self.memory.check(n_gestures)
        if len(self.prototypes.prototypes) != n_gestures:
            raise ValueError("its prototypes do not fit its gestures")
        if not (self.amplitudes[1:] > self.amplitudes[0]).all():
            raise ValueError("a gesture is no stronger than rest")

    def inputs(self, pattern: np.typing.NDArray[np.floating]) -> Floats:
        if not isinstance(self.pattern, RawPattern):
            return np.asarray(pattern.ravel(), dtype=float)
        n_channels = pattern.shape[1]
        effort = pattern[:4].sum(axis=1, keepdims=True) / n_channels
        parts = (pattern[:4] - effort, pattern[4:], effort.repeat(-(-n_channels // 4), axis=1))
        return np.concatenate(parts, axis=None)

    def start(self, caution: float, adaptive: bool) -> "Tracker":
        return Tracker(self, caution)


class Tracker:
    """A forward filter over the states, and a CUSUM test of each gesture's belief."""

    def __init__(self, rule: TrackingRule, caution: float) -> None:
        n_gestures = len(rule.amplitudes) - 1
        self._rule = rule
        self._transitions, self._membership = _transitions(n_gestures), membership(n_gestures)
        self._prior_correction = rule.state_shares ** (-0.35 * 0.6)
        self._drift, self._threshold, self._farthest = (
            float(np.interp(caution, _CAUTIONS, values))
            for values in (_DRIFTS, _THRESHOLDS, np.log(_FARTHEST))
        )
        if rule.memory.patterns.shape[2] == 1:
            self._threshold += 12.0 * min(2 * caution, 1)
        self._at_rest = np.eye(count_states(n_gestures))[REST_STATE]
        self._amplitudes: list[float] = rule.amplitudes.tolist()
        self.restart()

    def restart(self) -> None:
        self._n_steps = 0
        self._reset()

    def _reset(self) -> None:
        self._belief, self._amplitude = self._at_rest, self._amplitudes[0]
        self._gesture = self._candidate = self._age_steps = 0
        self._n_letting_go = self._n_disbelieved = self._n_changing = 0
        self._evidence = self._distance_sum = self._distance_weight = 0.0

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
        if self._n_steps == 0:
            self._window = Window(self._rule.pattern, block)
        self._window.push(block)
        self._n_steps += 1
        if not is_open[-1] or self._n_steps <= 8:
            self._reset()
            return REST
        pattern, rest = self._window.pattern(), self._amplitudes[0]
        confidence = self._follow(pattern)
        self._amplitude += 0.2 * (float(amplitude(pattern[0])) - self._amplitude)
        if not self._gesture:
            return REST
        strength = (self._amplitude - rest) / (self._amplitudes[self._gesture] - rest)
        age_samples = (self._age_steps + 1) * len(block)
        return Decision(self._gesture, confidence, min(max(strength, 0.0), 1.0), age_samples)

    def _follow(self, pattern: Floats) -> float:
        """Start, change or end the gesture, and give the belief in it."""
        rule, held = self._rule, self._gesture
        probabilities = rule.forest.probabilities(rule.inputs(pattern))
        likelihood = (probabilities + 1e-3) ** 0.6 * self._prior_correction
        belief = (self._belief @ self._transitions) * likelihood
        self._belief = belief / belief.sum()
        beliefs: list[float] = (self._belief @ self._membership).tolist()
        shown: list[float] = (probabilities @ self._membership).tolist()
        best, likeliest = beliefs.index(max(beliefs)), shown.index(max(shown[1:]), 1)

        is_unchanged = shown[0] + (shown[held] if held else 0) > 0.5
        self._n_changing = 0 if is_unchanged and not self._evidence else self._n_changing + 1
        if held and likeliest == held == best:
            self._evidence = self._distance_sum = self._distance_weight = 0.0
        else:
            distance = rule.prototypes.distances(pattern.ravel())[likeliest - 1]
            self._distance_sum = 0.8 * self._distance_sum + math.log(max(distance, 0.1))
            self._distance_weight = 0.8 * self._distance_weight + 1
            if best != self._candidate:
                self._candidate, self._evidence = best, 0.0
            gain = -math.log(1 - min(beliefs[best], 0.999))
            is_near = self._distance_sum < self._farthest * self._distance_weight
            counts = is_near and best not in (0, held)
            self._evidence = max(self._evidence + gain - self._drift, 0.0) if counts else 0.0
        self._n_letting_go = self._n_letting_go + 1 if beliefs[0] > 0.95 else 0
        self._n_disbelieved = self._n_disbelieved + 1 if held and beliefs[held] < 0.02 else 0
        self._age_steps += 1
        if self._n_letting_go >= 3 or self._n_disbelieved >= 24:
            self._gesture, self._evidence = 0, 0.0
        elif self._evidence > self._threshold + 14.0 * bool(held):
            self._gesture, self._age_steps = self._candidate, self._n_changing
            self._evidence, self._n_changing = 0.0, 0
        return beliefs[self._gesture]


def _transitions(n_gestures: int) -> Floats:
    other = other_state(n_gestures)
    onsets, holds = slice(1, n_gestures + 1), slice(n_gestures + 1, other)
    chance = np.zeros((other + 1, other + 1))
    for source, to_onset, to_hold in (
        (REST_STATE, 1e-3, 3e-6),
        (onsets, 1e-4, 3e-6),
        (holds, 1e-3, 3e-6),
        (other, 2e-3, 2e-5),
    ):
        chance[source, onsets], chance[source, holds] = to_onset / n_gestures, to_hold / n_gestures
    np.fill_diagonal(chance[onsets, holds], 0.06)
    chance[1:other, other], chance[1:other, REST_STATE] = 5e-2, 5e-3
    chance[REST_STATE, other], chance[other, REST_STATE] = 1e-3, 0.03
    np.fill_diagonal(chance, 0)
    np.fill_diagonal(chance, 1 - chance.sum(axis=1))
    return chance
