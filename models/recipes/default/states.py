"""The default recipe's hidden Markov model: its states, its forward filter, and examples.

In order: rest, each gesture's onset, each gesture's hold, and last other movement: letting go,
and whatever was labelled to be ignored. Gestures count from 1.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats
from emgd.models.recipes.default.features import STEP_S

REST_STATE = 0

# Chances of a change of state in 25 ms. A gesture is nearly always entered by its onset: a hold
# that seems to turn into another hold is far more often a wobble.
_TO_ONSET = (4.8e-3, 2.6e-3, 5e-4)  # from rest, from a gesture, and from other movement
_TO_HOLD = (3e-7, 3e-7, 1e-6)
_ONSET_TO_HOLD, _LETTING_GO, _REST_TO_OTHER, _OTHER_TO_REST = 0.06, 4e-3, 1e-3, 0.03
_MOST_STEPS_IN_ONE = 8.0  # so that the chances of leaving a state stay under 1 at any rate


def other_state(n_gestures: int) -> int:
    return 2 * n_gestures + 1


def count_states(n_gestures: int) -> int:
    return other_state(n_gestures) + 1


def gesture_of_state(n_gestures: int) -> NDArray[np.int64]:
    """(n_states,): the gesture that each state is part of; 0 for none."""
    gestures = np.arange(1, n_gestures + 1)
    return np.concatenate([[0], gestures, gestures, [0]])


def membership(n_gestures: int) -> Floats:
    """(n_states, 1 + n_gestures): 1 where a state is part of a gesture; column 0 is no gesture."""
    return np.eye(1 + n_gestures)[gesture_of_state(n_gestures)]


class StateFilter:
    """The forward algorithm."""

    def __init__(self, n_gestures: int, step_s: float) -> None:
        other, per_step = other_state(n_gestures), min(step_s / STEP_S, _MOST_STEPS_IN_ONE)
        onsets, holds = slice(1, n_gestures + 1), slice(n_gestures + 1, other)
        chance = np.zeros((other + 1, other + 1))
        for at, source in enumerate((slice(0, 1), slice(1, other), slice(other, None))):
            chance[source, onsets] = _TO_ONSET[at] / n_gestures
            chance[source, holds] = _TO_HOLD[at] / n_gestures
        np.fill_diagonal(chance[onsets, holds], _ONSET_TO_HOLD)
        chance[1:other, other], chance[1:other, REST_STATE] = _LETTING_GO, _LETTING_GO / 10
        chance[REST_STATE, other], chance[other, REST_STATE] = _REST_TO_OTHER, _OTHER_TO_REST
        np.fill_diagonal(chance, 0)
        self._transitions = per_step * chance + np.diag(1 - per_step * chance.sum(axis=1))
        self._per_step, self._membership = per_step, membership(n_gestures)
        self._certain = np.eye(other + 1)
        self.reset(REST_STATE)

    def reset(self, state: int) -> None:
        self._belief = self._certain[state]

    def step(self, log_likelihoods: Floats) -> list[float]:
        """Map (n_states,) to the belief in no gesture, and then in each one."""
        belief = (self._belief @ self._transitions) * np.exp(self._per_step * log_likelihoods)
        self._belief = belief / belief.sum()
        beliefs: list[float] = (self._belief @ self._membership).tolist()
        return beliefs


class Examples(msgspec.Struct, frozen=True, eq=False):
    """Patterns whose state is known."""

    patterns: NDArray[np.float32]
    """(n_examples, n_rows, n_channels)"""
    states: NDArray[np.int64]
    weights: Floats
    """(n_examples,), summing to 1."""

    def check(self, n_gestures: int) -> None:
        if not (
            self.states.shape == self.weights.shape == self.patterns.shape[:1]
            and np.isin(self.states, range(count_states(n_gestures))).all()
            and self.weights.min() > 0
        ):
            raise ValueError("its stored examples do not fit its gestures")
