import itertools
from collections import Counter

import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.calibration.plan import HINTS, PRESETS, Plan, make_plan
from emgd.models.labelled import IGNORE


def test_the_default_takes_about_two_minutes():
    assert 100 <= make_plan(None, None, None, False).duration_s() <= 125


@pytest.mark.parametrize(("preset", "n_gestures"), [("wrist", 5), ("THUMB", 5), (" ten", 10)])
def test_each_preset_explains_its_gestures(preset, n_gestures):
    gestures = make_plan(preset, None, None, False).gestures
    assert len(gestures) == n_gestures
    assert set(gestures) <= HINTS.keys()


def test_own_names_come_before_those_of_the_present_model():
    assert make_plan(" open hand,<b>,", None, None, False, ("x", "y")).gestures == (
        "open hand",
        "<b>",
    )
    assert make_plan(None, None, None, False, ("x", "y")).gestures == ("x", "y")


def test_rounds_are_shuffled_and_no_cue_comes_twice_in_a_row():
    plan = Plan(PRESETS["wrist"])
    orders = [plan.cues(seed=seed) for seed in range(30)]
    assert len(set(map(tuple, orders))) == len(orders)
    for cues in orders:
        assert Counter(cues) == {**dict.fromkeys(plan.gestures, 4), IGNORE: 2}
        assert set(cues[:5]) == set(plan.gestures)
        assert all(one != other for one, other in itertools.pairwise(cues))


def test_the_short_form_takes_each_gesture_once():
    assert sorted(Plan(("a", "b", "c"), is_short=True).cues()) == ["a", "b", "c"]


def test_whatever_was_recorded_the_remainder_completes_the_plan():
    plan = Plan(("a", "b", "c"), repetitions=5)
    cues = plan.cues(seed=1)
    for n_done in range(len(cues) + 1):
        assert Counter(plan.cues(cues[:n_done])) == Counter(cues[n_done:])


@pytest.mark.parametrize(
    ("gestures", "repetitions", "hold_s", "cause"),
    [
        ("wirst", None, None, "presets: wrist, thumb, ten"),
        (",".join(f"g{n}" for n in range(33)), None, None, "not 33"),
        ("fist,Fist", None, None, "twice"),
        ("fist,Rest", None, None, "reserved"),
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
        make_plan(gestures, repetitions, hold_s, False)
