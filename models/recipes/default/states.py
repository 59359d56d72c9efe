"""The hidden states that the default recipe follows, and how likely each change between them is.

In order: rest, each gesture's onset, each gesture's hold, and last other movement: letting go,
and whatever was labelled to be ignored. Gestures count from 1.
"""

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

REST_STATE = 0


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


def transitions(n_gestures: int) -> Floats:
    """(n_states, n_states): the chance of going from a row's state to a column's in one step.

    A gesture is entered by its onset. A hold that seems to turn into another hold is far more
    often a wobble than a new gesture, so that takes the most evidence.
    """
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
