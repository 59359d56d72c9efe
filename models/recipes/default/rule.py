"""The default rule: follows each gesture from its onset, through its hold, to its release."""

from functools import partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.default.commitment import Commitment
from emgd.models.recipes.default.familiarity import Familiarity
from emgd.models.recipes.default.features import Pattern, amplitude
from emgd.models.recipes.default.forest import Forest
from emgd.models.recipes.default.states import count_states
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
    forest: Forest
    familiarity: Familiarity
    state_shares: Floats
    """(n_states,) of the examples that the forest saw."""
    amplitudes: Floats
    """(1 + n_gestures,) at rest, which is strength 0, and each gesture's at strength 1."""
    memory: Examples
    """A part of the training examples, to adapt from."""
    turn: float
    """The recipe's setting, to adapt with."""

    def __post_init__(self) -> None:
        """A file may hold anything, and a trial run visits only a few nodes and gestures."""
        n_states = count_states(len(self.amplitudes) - 1)
        memory = self.memory
        n_inputs = self.pattern.inputs(memory.patterns[:1]).size
        if self.forest.votes.shape[1] != n_states or self.forest.tested.max() >= n_inputs:
            raise ValueError("its trees do not fit its features and gestures")
        if len(self.familiarity.prototypes) + 1 != len(self.amplitudes):
            raise ValueError("its prototypes do not fit its gestures")
        if not (self.amplitudes[1:] > self.amplitudes[0]).all():
            raise ValueError("a gesture is no stronger than rest")
        if not (
            memory.states.shape == memory.weights.shape == memory.patterns.shape[:1]
            and np.isin(memory.states, range(n_states)).all()
            and memory.weights.min() > 0
        ):
            raise ValueError("its stored examples do not fit its gestures")

    def start(self, caution: float, adaptive: bool) -> "Tracker":
        return Tracker(self, caution)


class Tracker:
    def __init__(self, rule: TrackingRule, caution: float) -> None:
        self._rule = rule
        self._commitment = Commitment(rule.state_shares, caution, rule.memory.patterns.shape[2])
        self._amplitudes: list[float] = rule.amplitudes.tolist()
        self.restart()

    def restart(self) -> None:
        self._commitment.reset()
        self._window = np.empty(0)
        self._n_steps = 0
        self._amplitude = self._amplitudes[0]

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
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
        probabilities = rule.forest.probabilities(rule.pattern.inputs(pattern))
        commitment.step(probabilities, partial(rule.familiarity.strangeness, pattern.ravel()))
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
