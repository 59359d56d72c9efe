"""Late samples of every kind in simulated time, where deadlines can be held to the millisecond."""

import numpy as np
import pytest

from emgd.daemon.runtime.clock import SampleClock
from emgd.daemon.runtime.link import Link
from tests.support.ordeal import World


@pytest.fixture
def world():
    world = World(is_envelope=True, jitter_s=0.004)
    world.play(2.0)
    return world


def test_a_silence_releases_in_time_and_fresh_samples_are_trusted_again(world):
    since, last_s = world.hold(), world.now_s
    with world.troubled("silent"):
        world.play(1.0)
    assert world.markers(since) == ["end/fist", "fault/no-data"]
    assert world.sent_s[-1] - last_s <= 0.21
    world.play(1.0)
    assert world.markers(since + 2)[0] == "ready"
    assert world.stamp_errors_s[-150:].max() < 0.01


@pytest.mark.parametrize(
    ("stall_s", "catch_up"), [(0.4, 1.02), (1.5, 1.08), (4, 1.3), (4, 3), (30, 1000)]
)
def test_no_backlog_is_trusted_until_it_has_drained(world, stall_s, catch_up):
    since, world.catch_up = world.hold(), catch_up
    with world.troubled("stalled"):
        world.play(stall_s)
    world.play(60, until=lambda: "ready" in world.markers(since))
    assert world.markers(since)[-1] == "ready"
    assert world.now_s - world.taken_s[-1] < 0.08
    assert "fault/wrong-rate" not in world.markers()


@pytest.mark.parametrize("lost_s", [0.0, 1.0])
def test_a_backlog_is_not_excused_by_a_loss_that_the_decoder_only_guessed(world, lost_s):
    since, world.catch_up = world.hold(), 1.2
    with world.troubled("stalled"):
        world.play(1.0)
    world.ring.on_samples(np.empty((0, 1)), round(200 * lost_s))
    world.play(4.0)
    assert world.markers(since) == ["end/fist", "fault/no-data", "fault/late-data"]


def test_a_link_that_falls_behind_just_after_a_replug_is_not_taken_for_a_fast_board(world):
    with world.troubled("unplugged"):
        world.play(0.5)
    world.play(0.2)
    since, world.catch_up = len(world.events), 1.07
    with world.troubled("throttled", 0.3):
        world.play(1.0)
    world.play(20, until=lambda: "ready" in world.markers(since))
    assert world.markers()[-1] == "ready"
    assert world.now_s - world.taken_s[-1] < 0.08


def test_a_backlog_that_begins_during_an_overload_is_judged_like_any_other(world):
    since, world.catch_up = len(world.events), 1.05
    with world.troubled("frozen"):
        world.play(0.4)
        world.troubles["throttled"] = 0.1
        world.play(0.12)
    world.play(0.6)
    del world.troubles["throttled"]
    world.play(20, until=lambda: "ready" in world.markers(since))
    assert (world.markers(since)[0], world.markers()[-1]) == ("fault/overload", "ready")
    assert world.now_s - world.taken_s[-1] < 0.08


def test_lateness_that_rises_a_little_and_then_slowly_falls_is_not_level():
    link, clock = Link("the device", lambda *_: None), SampleClock(200)
    link.pace_by(clock)
    for arrival_s in 0.02 * np.arange(151):
        clock.advance(4, arrival_s)
        link.count(4, 0, arrival_s)
    link.check(3.4)
    link.count(1, 0, 3.5)
    for arrival_s in 3.534 + 0.0195 * np.arange(200):  # 14 ms later still, then gaining 2.5%
        link.count(4, 0, arrival_s)
        assert not link.is_on_time


def test_a_late_burst_after_a_counted_loss_keeps_its_true_stamps():
    world, taken_s = World(is_envelope=True), [100.0]
    world.ring.on_connect(world.info)
    for n_lost, late_s in [*100 * [(0, 0)], (0, 0.03), (24, 0.04), (0, 0.01), *50 * [(0, 0)]]:
        taken_s += (taken_s[-1] + (n_lost + np.arange(1, 9)) / 200).tolist()
        world.now_s = taken_s[-1] + late_s
        world.ring.on_samples(world.arm.read(8), n_lost)
        for item in world.ring.take():
            world.engine.handle(item)
    assert world.stamps_s == pytest.approx(taken_s[1:], abs=0.01)


def test_a_backlog_that_comes_at_once_keeps_its_true_stamps(world):
    with world.troubled("stalled"):
        world.play(1.0)
    world.catch_up = 5
    world.play(1.0)
    assert world.markers()[-1] == "ready"
    assert world.stamp_errors_s.max() < 0.01


def test_a_trickle_releases_within_300_ms_and_for_as_long_as_it_lasts(world):
    since, began_s = world.hold(), world.now_s
    with world.troubled("thinned", 0.05):
        world.play(5.0)
    assert world.markers(since)[0] == "end/fist"
    assert world.sent_s[since] - began_s < 0.3
    assert "ready" not in world.markers(since)
    world.play(2.0)
    assert "ready" in world.markers(since)


@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize("lump_s", [0.3, 0.5, 2.0])
def test_lumps_are_named_and_the_fault_does_not_flap(lump_s, from_the_start):
    world = World(is_envelope=True, jitter_s=0.004)
    world.play(0.0 if from_the_start else 3.0)
    with world.troubled("lumps", lump_s):
        world.play(4 * lump_s)
        since = len(world.events)
        world.play(10.0)
    assert (world.markers()[-1], world.markers(since)) == ("fault/buffered", [])
    assert f"lumps {lump_s} s apart" in world.beats[-1][1].detail
    world.hold()
    assert world.held


def test_bursts_and_jitter_that_are_short_enough_are_no_fault():
    world = World(is_envelope=True, jitter_s=0.04, drift=0.02)
    with world.troubled("lumps", 0.1):
        world.play(40.0)
    assert world.markers() == ["ready"]


@pytest.mark.parametrize("rate", [0.93, 0.98, 1.02, 1.07])
def test_another_board_with_another_clock_is_trusted_after_a_replug(world, rate):
    with world.troubled("unplugged"):
        world.play(20.0)
    since = len(world.events)
    with world.troubled("rate", rate):
        world.play(4.0)
        assert world.markers(since) == ["ready"]


@pytest.mark.parametrize("seed", range(5))
def test_stamps_are_true_from_the_first_sample_of_each_connection(seed):
    world = World(is_envelope=True, jitter_s=0.018, drift=0.001, seed=seed)
    for _ in range(3):
        with world.troubled("frozen"), world.troubled("lumps", 0.06):
            world.play(0.06)
        world.play(3.0)
        with world.troubled("unplugged"):
            world.play(1.0)
    assert world.stamp_errors_s.max() < 0.01


def test_a_device_that_sends_every_few_hundred_milliseconds_by_nature_is_live():
    world = World(is_envelope=True)
    world.engine.use_model(None, world.engine.tuning)
    world.info = type(world.info)(1, 2.0)
    with world.troubled("rate", 0.01):
        world.play(20.0)
    assert world.markers() == ["ready"]
