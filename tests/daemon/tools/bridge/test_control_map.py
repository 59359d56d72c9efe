import re
from pathlib import Path

import pytest

from emgd.daemon.errors import USER_ERRORS
from emgd.daemon.tools.bridge.control_map import Binding, ControlMap, fit_map, load_map

GESTURES = ("fist", "Wrist up", "snap")
AXIS = '[axes.hand]\nforward = "fist"\n'


def fitted(tmp_path, text, encoding="utf-8"):
    (tmp_path / "map.toml").write_text(text, encoding=encoding)
    return fit_map(load_map(str(tmp_path / "map.toml")), GESTURES, wake_gesture="snap")


def test_with_no_map_each_gesture_but_the_wake_gesture_is_its_own_action():
    assert fit_map(ControlMap(), GESTURES, "snap").actions == ["fist", "Wrist up"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_match_however_they_are_typed(tmp_path, encoding):
    text = '[Gestures]\nwrist_up = { Double-Tap = "Lift" }\n[axes.arm]\nback = "lift"'
    control_map = fitted(tmp_path, text, encoding)
    assert control_map.bindings(None) == {
        "Wrist up": Binding(double_tap="Lift"),
        "fist": Binding(press="fist"),
    }
    assert control_map.axes["arm"].back == ("Lift",)


def test_a_star_stands_for_the_gestures_that_are_not_named(tmp_path):
    control_map = fitted(tmp_path, '[gestures]\n"*" = "go"\nfist = {}')
    assert control_map.bindings(None) == {"fist": Binding(), "Wrist up": Binding(press="go")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[gesture]", "unknown key 'gesture'. Did you mean 'gestures'?"),
        ("hold = 1", "Did you mean 'hold_s'?"),
        ('[gestures]\nfist = { dubble_tap = "a" }', "Did you mean 'double_tap'?"),
        (AXIS + "deadzone = 0.2", "unknown key 'axes.hand.deadzone'. Did you mean 'dead_zone'?"),
        ('[gestures]\nfsit = "a"', "'fsit', which the model lacks. Did you mean 'fist'?"),
        ('[modes.a]\nwave = "a"', "[modes.a] names 'wave', which the model lacks. It has: fist, W"),
        ('[gestures]\nsnap = "a"', "the wake gesture"),
        ('[gestures]\nfist = "a"\nFist = "b"', "names 'fist' twice"),
        ('[gestures]\nfist = { press = "a", tap = "b" }', "cannot be told apart"),
        ("hold_s = 0.05", "a tap and a hold cannot be told apart"),
        ("gap_s = inf", "a double tap and two taps cannot be told apart"),
        ('[gestures]\nfist = ""', "cannot be a name"),
        ('[gestures]\nfist = "a\\nb"', "cannot be a name"),
        ("[gestures]\nfist = 3", "must be text in quotes or a table"),
        ('[gestures]\nfist = "close"\n[axes.a]\nback = "clos"', "gives. Did you mean 'close'?"),
        ("[axes.hand]\nspeed = 1", "nothing drives axes.hand"),
        (AXIS + 'back = ["Fist"]', "names an action twice"),
        (AXIS + "speed = 0", "axes.hand.speed must"),
        (AXIS + "speed = nan", "axes.hand.speed is nan"),
        (AXIS + "dead_zone = 1", "axes.hand.dead_zone must"),
        (AXIS + "limits = [0, 180]", "axes.hand.limits must"),
        (AXIS + "limits = [0.2, 0.4]\nstart = 0.5", "axes.hand.start must"),
        ('next_mode = "fist"', "needs two modes"),
        ('next_mode = "fsit"\n[modes.a]\n[modes.b]', "Did you mean 'fist'?"),
        ('[modes.a]\nfist = "b"\n[modes.b]', "nothing leads from the mode 'b' to 'a'"),
        ("[gestures", "not valid TOML"),
    ],
)
def test_a_bad_map_is_refused_with_its_cure(tmp_path, text, message):
    with pytest.raises(USER_ERRORS) as caught:
        fitted(tmp_path, text)
    assert message in str(caught.value)


def test_the_manuals_example_is_a_good_map(tmp_path):
    page = (Path(__file__).parents[4] / "docs" / "bridge.md").read_text()
    (tmp_path / "map.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    control_map = fit_map(load_map(str(tmp_path / "map.toml")), ("fist", "open", "pinch", "point"))
    assert control_map.actions == ["switch", "light", "release", "open", "close", "turn"]
    assert (control_map.hold_s, control_map.gap_s) == (ControlMap().hold_s, ControlMap().gap_s)


def test_a_misspelt_shipped_map_gets_the_nearest():
    with pytest.raises(USER_ERRORS, match="Did you mean 'two-site'"):
        load_map("twosite")
