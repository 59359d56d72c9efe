import numpy as np
import pytest

from emgd.models.recipes.default.detector import Detector, Observation
from emgd.models.recipes.default.effort import Dynamics, EffortMeter

REST, ONSET_1, ONSET_2, HOLD_1, HOLD_2, OTHER = np.eye(6)
QUIET, STRONG = 1.0, np.exp(4)


def held(*script, step_s=0.025, dip_s=0.0, duration_s=3.0):
    """The gesture after each (probabilities, seconds[, power[, log distance]])."""
    efforts, both = np.array([0.0, 4, 4]), np.ones(2)
    means = np.tile(efforts[:, None], 8)
    dynamics = Dynamics(
        step_s, 0.0, means, efforts, np.exp(efforts / 2), 3 * both, dip_s * both, duration_s
    )
    detector, meter, after = Detector(dynamics, 0.5, is_envelope=False), EffortMeter(dynamics), []
    meter.step(np.full((meter.n_steps, 8), QUIET))
    for probabilities, seconds, *more in script:
        power, log_distance = (*more, *(STRONG, -0.3)[len(more) :])
        for _ in range(round(seconds / step_s)):
            meter.step(np.full((meter.n_steps, 8), power))
            seen = Observation(0.7 * np.log(probabilities + 2e-3), 0.0, [log_distance] * 2)
            detector.step(seen, meter, may_start=True, may_learn=False)
        after.append(detector.gesture)
    return after


def test_a_blip_starts_nothing_and_a_wobble_changes_nothing():
    script = [(ONSET_2, 0.05), (REST, 0.25, QUIET), (ONSET_1, 0.25), (HOLD_1, 0.25), (HOLD_2, 0.05)]
    after = [(HOLD_1, 0.15), (REST, 0.05), (HOLD_1, 0.15), (OTHER, 0.25)]
    assert held(*script, *after) == [0, 0, 1, 1, 1, 1, 1, 1, 0]


def test_an_even_split_between_two_gestures_starts_neither():
    assert held(((ONSET_1 + ONSET_2) / 2, 0.3), ((HOLD_1 + HOLD_2) / 2, 3)) == [0, 0]


def test_an_unknown_movement_starts_nothing_and_ends_what_was_held():
    unknown = (STRONG, 3.0)
    script = [(ONSET_1, 0.25), (HOLD_1, 0.25), (HOLD_2, 0.9, *unknown), (HOLD_2, 3, *unknown)]
    assert held(*script) == [1, 1, 0, 0]


def test_a_brief_gesture_needs_a_calm_arm_before_it():
    gesture = [(ONSET_1, 0.3), (HOLD_1, 0.3)]
    assert held((REST, 3, QUIET), *gesture, duration_s=0.8) == [0, 1, 1]
    assert held((OTHER, 4, STRONG), *gesture, duration_s=0.8) == [0, 0, 0]


def test_relaxing_ends_a_gesture_that_the_classifiers_still_see():
    assert held((ONSET_1, 0.3), (HOLD_1, 1), (HOLD_1, 0.3, 2 * QUIET)) == [1, 1, 0]


def test_a_hold_that_fades_to_the_amplitude_of_rest_goes_on_by_its_pattern():
    fading = [(HOLD_1, 0.1, power) for power in np.geomspace(STRONG, QUIET, 30)]
    wavering = [(HOLD_1, 0.2, power * QUIET) for power in (1.3, 0.8) * 5]
    *during, after = held((ONSET_1, 0.3), *fading, *wavering, (REST, 0.3, QUIET))
    assert (set(during), after) == ({1}, 0)


@pytest.mark.parametrize(("dip_s", "expected"), [(0.0, [1, 0, 1, 0]), (0.4, [1, 1, 1, 0])])
def test_dips_are_bridged_if_training_had_them(dip_s, expected):
    script = [(ONSET_1, 0.3), (REST, 0.35, QUIET), (ONSET_1, 0.4), (REST, 1, QUIET)]
    assert held(*script, dip_s=dip_s) == expected


@pytest.mark.parametrize("step_s", [0.02, 0.025, 0.05, 0.1])
def test_its_times_are_the_same_at_any_rate(step_s):
    unknown = (STRONG, 3.0)
    script = [(ONSET_1, 0.3), (HOLD_2, 0.3, *unknown), (HOLD_2, 0.6, *unknown)]
    assert held(*script, step_s=step_s) == [1, 1, 0]
    assert held((ONSET_1, 0.3), (OTHER, 0.3), step_s=step_s) == [1, 0]
