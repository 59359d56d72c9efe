import numpy as np

from emgd.models.recipes.default.alignment import Cue, Timeline, find_states
from emgd.models.recipes.default.states import REST_STATE, other_state


def states_of(done, cued, ignored=slice(0)):
    levels = np.random.default_rng(0).normal(0, 0.2, (800, 2))
    for gesture, first, stop in done:
        levels[first:stop, gesture - 1] += 5
    is_ignored = np.zeros(len(levels), bool)
    is_ignored[ignored] = True
    return find_states([Timeline(levels, [Cue(*cue) for cue in cued], is_ignored, 0.025)], 2)[0]


def test_labels_follow_a_wearer_who_is_late_also_in_a_direct_change():
    states = states_of([(1, 116, 320), (2, 320, 515)], [(1, 100, 300), (2, 300, 500)])
    assert np.flatnonzero(states == 1)[0] == 116
    assert states[110] == REST_STATE
    assert states[310] == 2 + 1  # still the first one's hold
    assert 320 <= np.flatnonzero(states == 2)[0] <= 323
    assert states[525] == other_state(2)


def test_a_brief_gesture_is_found_inside_its_cue():
    states = states_of([(1, 150, 175), (2, 330, 355)], [(1, 100, 300), (2, 300, 500)])
    assert np.flatnonzero(states == 1)[0] == 150
    assert states[130] == states[250] == states[450] == REST_STATE


def test_movement_to_ignore_is_neither_rest_nor_gesture():
    cues = [(1, 100, 200), (2, 300, 400)]
    assert (states_of(cues, cues, slice(600, 700))[600:700] == other_state(2)).all()
