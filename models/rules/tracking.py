"""The default rule: follows each gesture from its onset, through its hold, to its release."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.classifiers.familiarity import Familiarity
from emgd.models.classifiers.forest import Forest
from emgd.models.classifiers.network import Network
from emgd.models.features.patterns import Pattern, amplitude
from emgd.models.labelled import Floats
from emgd.models.rules.commitment import Commitment
from emgd.models.rules.decision import REST, Decision
from emgd.models.signal.segmenter import Flags

_SETTLING_STEPS = 8  # after a start or a gap, while the filters settle and the window fills
_STRENGTH_SMOOTHING = 0.2  # the newest step's share


class Examples(msgspec.Struct, frozen=True, eq=False):
    """Patterns whose state is known."""

    patterns: NDArray[np.float32]
    """(n_examples, n_rows, n_channels)"""
    states: NDArray[np.int64]
    weights: Floats
    """(n_examples,), summing to 1."""


class TrackingRule(msgspec.Struct, frozen=True, eq=False, tag="tracking"):
    pattern: Pattern
    network: Network
    forest: Forest
    familiarity: Familiarity
    state_shares: Floats
    """(n_states,) of the examples that the classifiers saw."""
    amplitudes: Floats
    """(1 + n_gestures,) at rest, which is strength 0, and each gesture's at strength 1."""
    memory: Examples
    """A part of the training examples, to adapt from."""
    turn: float
    """The recipe's setting, to adapt with."""

    def start(self, caution: float) -> "Tracker":
        return Tracker(self, caution)


class Tracker:
    def __init__(self, rule: TrackingRule, caution: float) -> None:
        self._rule = rule
        self._commitment = Commitment(rule.state_shares, caution)
        self._amplitudes: list[float] = rule.amplitudes.tolist()
        self._window = np.empty(0)
        self._n_steps = 0
        self._amplitude = self._amplitudes[0]

    def step(self, block: Floats, is_open: Flags) -> Decision:
        rule, commitment, rest = self._rule, self._commitment, self._amplitudes[0]
        if self._n_steps == 0:
            self._window = np.tile(block, (rule.pattern.n_steps, 1))
        self._window = np.concatenate((self._window[len(block) :], block))
        self._n_steps += 1
        if not is_open[-1] or self._n_steps <= _SETTLING_STEPS:
            commitment.reset()
            self._amplitude = rest
            return REST

        pattern = rule.pattern.of(self._window)
        inputs = rule.pattern.inputs(pattern)
        probabilities = (rule.network.probabilities(inputs) + rule.forest.probabilities(inputs)) / 2
        commitment.step(probabilities, rule.familiarity.strangeness(pattern.ravel()))
        self._amplitude += _STRENGTH_SMOOTHING * (float(amplitude(pattern)) - self._amplitude)
        if not commitment.gesture:
            return REST
        strength = (self._amplitude - rest) / (self._amplitudes[commitment.gesture] - rest)
        return Decision(
            commitment.gesture,
            commitment.confidence,
            min(max(strength, 0.0), 1.0),
            (commitment.age_steps + 1) * len(block),
        )
