import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.daemon.tools.bridge.control_map import Axis, Binding, ControlMap, fit_map, load_map
from emgd.daemon.tools.bridge.controller import SETTLE_S, Controller

BEAT_S = 0.02
PATTERNS = ControlMap({"a": Binding(tap="tap", double_tap="double", hold="hold")})
HAND = ControlMap(axes={"hand": Axis("a", "b", speed=0.5, dead_zone=0.2, limits=(0.1, 0.9))})
STOP = "stop"
REST, TAP, GAP, HOLD = (None, 1.0), ("a", 0.3), (None, 0.3), ("a", 1.5)
TAIL = [("a", 0.1, 0.7**step) for step in range(1, 10)]  # a slow sensor settles


class Wearer:
    """Gives a controller heartbeats, from a rest that is long enough to settle."""

    def __init__(self, control_map, gestures=("a", "b")):
        self.controller, self.now_s = Controller(fit_map(control_map, gestures)), 0.0
        self.do(REST)

    def do(self, *moves):
        """Each move is ``STOP``, or (gesture, seconds[, strength]). Gives what started."""
        changes = []
        for move in moves:
            if move == STOP:
                changes += self.controller.stop()
                continue
            gesture, duration_s, strength = (*move, 1.0)[:3]
            for _ in range(max(round(duration_s / BEAT_S), 1)):
                changes += self.controller.step(self.now_s, gesture, strength)
                self.now_s += min(duration_s, BEAT_S)
        return [name for kind, name in changes if kind == "start"]

    @property
    def positions(self):
        return pytest.approx(self.controller.positions, abs=0.041)


def test_a_gesture_with_no_pattern_is_passed_on_in_the_same_step():
    controller = Controller(fit_map(PATTERNS, ("a", "b", "c")))
    assert controller.step(0, "b", 0.5) == [("start", "b")]
    assert controller.step(0, "c", 0.5) == [("end", "b"), ("start", "c")]
    assert controller.step(0, None, 0) == [("end", "c")]


@pytest.mark.parametrize(
    ("moves", "started"),
    [
        ([TAP], ["tap"]),
        ([TAP, GAP, TAP], ["double"]),
        ([HOLD], ["hold"]),
        ([TAP, REST, TAP], ["tap", "tap"]),
        ([TAP, GAP, TAP, GAP, TAP], ["double", "tap"]),
        ([TAP, GAP, HOLD], ["hold"]),
        ([HOLD, GAP, TAP, GAP, TAP], ["hold", "double"]),
        ([TAP, ("b", 0.3)], ["b"]),
        ([TAP, (None, 0.04), TAP], ["tap"]),
        ([HOLD, (None, 0.2), TAP], ["hold", "hold"]),
        ([TAP, *TAIL], ["tap"]),
        ([TAP, *TAIL[:3], TAP, *TAIL], ["double"]),
        ([TAP, ("a", 2, 0.5)], ["hold"]),
    ],
)
def test_patterns(moves, started):
    assert Wearer(PATTERNS).do(*moves, REST) == started


def test_a_tap_waits_for_a_second_only_where_a_double_tap_means_something():
    assert Wearer(PATTERNS).do(TAP, GAP) == []
    assert Wearer(ControlMap({"a": Binding(tap="tap")})).do(TAP, (None, 0.12)) == ["tap"]


@pytest.mark.parametrize(
    "moves",
    [
        [TAP, STOP],
        [TAP, (None, 0), STOP],  # the daemon releases first and explains second
        [TAP, GAP, TAP, (None, 0), STOP],
        [TAP, GAP, STOP, (None, 0.1), TAP],
        [STOP, (None, 0.1), TAP, GAP, TAP],
        [TAP, STOP, (None, 0.2), HOLD],
    ],
)
def test_no_pattern_that_a_stop_has_cut_fires_afterwards(moves):
    wearer = Wearer(PATTERNS)
    assert wearer.do(*moves, REST) == []
    assert wearer.do(TAP, REST) == ["tap"]


def test_speed_follows_strength_beyond_the_dead_zone_and_up_to_the_end_stops():
    wearer = Wearer(HAND)
    for move, position in [
        (("a", 1, 0.2), 0.1),
        (("a", 1, 0.6), 0.35),
        (("a", 0.5, 7.0), 0.6),
        (("a", 2), 0.9),
        (("b", 1), 0.4),
        (("b", 2), 0.1),
    ]:
        wearer.do(move, REST)
        assert wearer.positions == (position,)


def test_a_gesture_that_is_held_through_a_stop_moves_nothing_until_it_is_made_again():
    wearer = Wearer(HAND)
    assert wearer.do(("a", 0.4), STOP, (None, 0.1), ("a", 2)) == ["a", "a"]
    assert wearer.positions == (0.3,)
    wearer.do(REST, ("a", 0.4))
    assert wearer.positions == (0.5,)


def test_a_spring_returns_when_the_wearer_lets_go_but_not_after_a_stop():
    wearer = Wearer(ControlMap(axes={"hand": Axis("a", spring=True)}))
    wearer.do(("a", 0.6), (None, 0.2))
    assert wearer.positions == (0.4,)
    wearer.do(STOP, REST, REST)
    assert wearer.positions == (0.4,)
    wearer.do(TAP, REST)
    assert wearer.controller.positions == (0,)


def test_a_motor_found_beyond_an_end_stop_comes_back_at_its_own_speed():
    wearer = Wearer(HAND)
    wearer.controller.place([1.0])
    wearer.do(("a", 1), ("b", 0.1))
    assert wearer.positions == (0.95,)


def test_the_one_channel_map_moves_on_a_hold_and_reverses_on_a_double_tap():
    wearer = Wearer(load_map("one-channel"))
    hold_s = wearer.controller.map.hold_s
    wearer.do(("a", hold_s + 0.7), REST, TAP, REST)
    assert wearer.positions == (0.7,)
    assert wearer.do(TAP, GAP, TAP, REST, ("b", 0.1), ("a", hold_s + 0.4)) == ["reverse", "move"]
    assert wearer.positions == (0.2,)


def test_the_two_site_map_changes_mode_once_for_each_co_contraction():
    wearer = Wearer(load_map("two-site"), ("wrist-down", "wrist-up", "co-contraction"))
    both = ("co-contraction", 0.3)
    wearer.do(("wrist-down", 0.6), both, (None, 0.1), both, ("wrist-up", 0.6), REST)
    assert (wearer.controller.mode, wearer.positions) == ("wrist", (0.6, 0.2))
    wearer.do(both, STOP, both, ("wrist-up", 0.3), REST, ("wrist-up", 0.2))
    assert (wearer.controller.mode, wearer.positions) == ("grip", (0.4, 0.2))


def test_the_sleeve_map_forms_each_grip():
    wearer = Wearer(load_map("sleeve"), ("fist", "open", "pinch", "point"))
    for gesture, fingers in [
        ("fist", (1, 1, 1, 1, 1)),
        ("pinch", (1, 1, 0, 0, 0)),
        ("point", (1, 0, 1, 1, 1)),
        ("open", (0, 0, 0, 0, 0)),
    ]:
        wearer.do((gesture, 2))
        assert wearer.positions == fingers


def test_an_action_that_bears_a_modes_name_selects_it():
    modes = {"one": {"a": "two", "b": "x"}, "two": {"a": "one"}}
    moves = [("a", 1), ("b", 1), ("a", 1), ("b", 1)]
    assert Wearer(ControlMap(modes=modes)).do(*moves) == ["two", "one", "x"]


actions = st.sampled_from(["x", "y", "next"])
patterns = st.builds(Binding, st.none(), *[st.none() | actions] * 3)
tables = st.dictionaries(st.sampled_from("ab"), actions | patterns)
maps = st.builds(
    ControlMap,
    gestures=st.just({"c": "next", "d": "x", "e": "y"}),
    modes=st.fixed_dictionaries({"one": tables, "two": tables}),
    axes=st.fixed_dictionaries(
        {
            "p": st.just(Axis("x", "y", "next", speed=2, limits=(0.2, 0.7))),
            "q": st.builds(Axis, st.just("y"), spring=st.booleans()),
        }
    ),
    next_mode=st.just("next"),
)
steps = st.tuples(
    st.sampled_from([None, None, "a", "a", "b", "c", "d", STOP]),
    st.sampled_from([0, 0.02, 0.05, 0.2, 0.2, 0.2, 5]),
    st.integers(1, 8),
    st.floats(0, 1.5),
)


@settings(max_examples=120)
@given(maps, st.lists(steps, min_size=10, max_size=40), st.booleans())
def test_every_action_that_starts_ends_and_no_axis_jumps(control_map, steps, ends_in_stop):
    controller, now_s, changes = Controller(fit_map(control_map, "abcde")), 0.0, []
    stopped_s = 0.0
    ending = (STOP, 0, 1, 0) if ends_in_stop else (None, 0.1, 12, 0)
    for gesture, elapsed_s, n_beats, strength in [*steps, ending]:
        for _ in range(n_beats):
            before, now_s = (controller.positions, controller.mode), now_s + elapsed_s
            if gesture == STOP:
                changes += controller.stop()
                assert controller.action is None
            else:
                changes += controller.step(now_s, gesture, strength)
            stopped_s = now_s if gesture == STOP or elapsed_s > 1 else stopped_s
            if now_s < stopped_s + SETTLE_S:
                assert (controller.positions, controller.mode) == before
            axes = control_map.axes.values()
            for axis, old, new in zip(axes, before[0], controller.positions, strict=True):
                assert abs(new - old) <= axis.speed * elapsed_s + 1e-9
                assert axis.limits[0] <= new <= axis.limits[1]
    started = [name for kind, name in changes if kind == "start"]
    paired = itertools.chain(*((("start", name), ("end", name)) for name in started))
    assert [change for change in changes if change[0] != "mode"] == list(paired)
