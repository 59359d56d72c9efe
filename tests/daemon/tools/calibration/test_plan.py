import itertools
from collections import Counter

import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.calibration.plan import HINTS, PRESETS, Plan, PlanOptions
from emgd.models.labelled import IGNORE


def test_the_default_takes_about_three_minutes_of_which_one_is_everyday_movement():
    whole_s = PlanOptions().plan().duration_s()
    assert 150 <= whole_s <= 180
    assert whole_s - PlanOptions(has_movement=False).plan().duration_s() == pytest.approx(60, abs=5)


@pytest.mark.parametrize(("preset", "n_gestures"), [("wrist", 5), ("THUMB", 5), (" ten", 10)])
def test_each_preset_explains_its_gestures(preset, n_gestures):
    gestures = PlanOptions(preset).plan().gestures
    assert len(gestures) == n_gestures
    assert set(gestures) <= HINTS.keys()


def test_own_names_come_before_those_of_the_present_model():
    assert PlanOptions(" open hand,<b>,").plan(("x", "y")).gestures == (
        "open hand",
        "<b>",
    )
    assert PlanOptions().plan(("x", "y")).gestures == ("x", "y")


@pytest.mark.parametrize(
    ("options", "gestures", "wake"),
    [
        (PlanOptions(), ("x", "tap"), "tap"),
        (PlanOptions(wake="snap"), ("x", "snap"), "snap"),
        (PlanOptions("a,b"), ("a", "b"), None),
        (PlanOptions("a,b", wake="a"), ("a", "b"), "a"),
        (PlanOptions("a", wake="b"), ("a", "b"), "b"),
        (PlanOptions("a", one_gesture=True), ("a",), None),
    ],
)
def test_the_wake_gesture_joins_the_gestures_and_stays_unless_others_are_named(
    options, gestures, wake
):
    plan = options.plan(("tap", "x"), "tap")
    assert (plan.gestures, plan.wake) == (gestures, wake)


def test_a_wake_gesture_needs_something_to_unlock():
    with pytest.raises(UsageError, match="nothing to unlock"):
        PlanOptions("snap", wake="snap").plan()


def test_rounds_are_shuffled_and_no_cue_comes_twice_in_a_row():
    plan = Plan(PRESETS["wrist"])
    orders = [plan.cues(seed=seed) for seed in range(30)]
    assert len(set(map(tuple, orders))) == len(orders)
    for cues in orders:
        assert Counter(cues) == {**dict.fromkeys(plan.gestures, 4), IGNORE: 3}
        assert set(cues[:5]) == set(plan.gestures)
        assert all(one != other for one, other in itertools.pairwise(cues[:-3]))


def test_the_short_form_takes_each_gesture_once():
    assert sorted(Plan(("a", "b", "c"), is_short=True).cues()) == ["a", "b", "c"]


def test_whatever_was_recorded_the_remainder_completes_the_plan():
    plan = Plan(("a", "b", "c"), repetitions=5, wake="c")
    cues = plan.cues(seed=1)
    assert Counter(cues) == {"a": 5, "b": 5, "c": 10, IGNORE: 3}
    for n_done in range(len(cues) + 1):
        assert Counter(plan.cues(cues[:n_done])) == Counter(cues[n_done:])


@pytest.mark.parametrize(
    ("gestures", "repetitions", "hold_s", "cause"),
    [
        ("wirst", None, None, "presets: wrist, thumb, ten"),
        (",".join(f"g{n}" for n in range(33)), None, None, "not 33"),
        ("fist,Fist", None, None, "twice"),
        ("fist,Rest", None, None, "reserved"),
        ("fist,relax", None, None, "reserved"),
        ("fist,No motion", None, None, "reserved"),
        ("fist,BAD_grip", None, None, "reserved"),
        ("fist,ignore", None, None, "reserved"),
        ("fist,emgd:gap", None, None, "reserved"),
        ("fist,a\x1b[2Jb", None, None, "printable"),
        ("fist," + "x" * 41, None, None, "1 to 40"),
        (None, 1, None, "held out"),
        (None, 51, None, "2 to 50"),
        (None, None, 0.1, "hold is 0.1"),
        (None, None, float("nan"), "hold is nan"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(gestures, repetitions, hold_s, cause):
    with pytest.raises(UsageError, match=cause):
        PlanOptions(gestures, repetitions, hold_s).plan()
