import numpy as np

from emgd.models.recipes.default.commitment import Commitment

REST, ONSET_1, ONSET_2, HOLD_1, HOLD_2, OTHER = np.eye(6)


def held(*script):
    """The gesture after each (probabilities, n_steps[, strangeness])."""
    commitment, after = Commitment(np.full(6, 1 / 6), caution=0.5, n_channels=8), []
    for probabilities, n_steps, *strangeness in script:
        for _ in range(n_steps):
            commitment.step(probabilities, lambda _, value=strangeness: value[0] if value else 1.0)
        after.append(commitment.gesture)
    return after


def test_a_blip_starts_nothing_and_a_wobble_changes_nothing():
    script = [(ONSET_2, 2), (REST, 10), (ONSET_1, 10), (HOLD_1, 10), (HOLD_2, 4), (HOLD_1, 5)]
    assert held(*script, (REST, 2), (HOLD_1, 5), (OTHER, 6)) == [0, 0, 1, 1, 1, 1, 1, 1, 0]


def test_an_even_split_between_two_gestures_starts_neither():
    assert held(((ONSET_1 + ONSET_2) / 2, 12), ((HOLD_1 + HOLD_2) / 2, 100)) == [0, 0]


def test_an_unknown_movement_starts_nothing_and_ends_what_was_held():
    assert held((ONSET_1, 10), (HOLD_1, 10), (HOLD_2, 32, 5.0), (HOLD_2, 100, 5.0)) == [1, 1, 0, 0]
