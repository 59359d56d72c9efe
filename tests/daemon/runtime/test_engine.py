"""The daemon's logic in simulated time, where its deadlines can be held to the millisecond."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from emgd.daemon.recording.loading import read_signals
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Engine, Tuning
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.source import SignalInfo
from emgd.models.errors import ModelError
from emgd.models.labelled import LabelledSignal
from emgd.models.recognizer import replay
from tests.support.recorded import recorded_markers
from tests.support.worn import GESTURES, Arm, simulated_model

INFO = SignalInfo(16, 1000.0, limits=(0, 4095), resolution=1.0)


class World:
    """A device and a clock on one side of the engine, and its outputs on the other."""

    def __init__(self, info=INFO, recorder=None, has_model=True):
        self.now_s, self.slowness_s = 100.0, 0.0
        self.arm = Arm(SimulatedWearer())
        self.events, self.sent_s, self.stamps_s, self.shapes = [], [], [], []
        self.ring = RingBuffer(lambda: self.now_s)
        self.engine = Engine("the device", None, self, self._read_clock, recorder)
        self.engine.use_model(simulated_model() if has_model else None, Tuning(0.5))
        self.ring.on_connect(info)

    def describe_signal(self, info):
        self.shapes.append((info.n_channels, info.rate_hz))

    def describe_gestures(self, gestures):
        self.gestures = gestures

    def push_signal(self, samples, newest_s, spacing_s):
        self.stamps_s += list(newest_s - spacing_s * np.arange(len(samples))[::-1])

    def push_event(self, event):
        self.events.append(event)
        self.sent_s.append(self.now_s)

    def markers(self, since=0):
        return [event.marker for event in self.events[since:]]

    def turn(self):
        now_s = self.now_s
        for item in self.ring.take():
            self.engine.handle(item)
        self.engine.check(now_s)

    def play(self, duration_s, n_lost=0, n_burst=20, rate_hz=1000, is_read=True):
        self.arm.read(n_lost)
        self.now_s += n_lost / rate_hz
        for _ in range(round(duration_s * rate_hz / n_burst)):
            self.now_s += n_burst / rate_hz
            self.ring.on_samples(self.arm.read(n_burst), n_lost)
            n_lost = 0
            if is_read:
                self.turn()

    def idle(self, duration_s):
        for _ in range(round(duration_s / 0.02)):
            self.now_s += 0.02
            self.turn()

    def hold(self, gesture="fist"):
        self.arm.wearer.perform(None)
        self.play(1.2)
        self.arm.wearer.perform(gesture)
        self.play(1.0)
        assert self.markers()[-1] == f"start/{gesture}"
        return len(self.events)

    def _read_clock(self):
        self.now_s += self.slowness_s
        return self.now_s


@given(st.lists(st.integers(1, 150), min_size=1, max_size=8))
@settings(max_examples=5)
def test_live_events_are_replays_however_the_samples_arrive(burst_sizes):
    samples = SimulatedWearer().record(GESTURES[:2], 1).samples
    world, at = World(), 0
    for size in itertools.cycle(burst_sizes):
        if at >= len(samples):
            break
        chunk, at = samples[at : at + size], at + size
        world.now_s += len(chunk) / 1000
        world.ring.on_samples(chunk, 0)
        world.turn()
    expected = list(replay(simulated_model(), LabelledSignal(samples, 1000)))
    assert len(expected) >= 4
    assert world.markers() == ["ready", *(f"{e.kind}/{e.gesture}" for e in expected)]
    times_s = [world.stamps_s[event.sample] for event in expected]
    assert [event.t for event in world.events[1:]] == pytest.approx(times_s, abs=1e-9)


@pytest.mark.parametrize("is_restart", [False, True])
def test_silence_releases_in_time_and_a_backlog_after_it_starts_nothing(is_restart):
    world = World()
    since, last_s = world.hold(), world.now_s
    world.idle(1.0)
    assert world.markers(since) == ["end/fist", "fault/no-data"]
    assert world.sent_s[-1] - last_s <= 0.21
    if is_restart:
        world.ring.on_connect(INFO)
    world.ring.on_samples(world.arm.wearer.record(["open"], 1, 1.0, 1.0).samples, 0)
    world.turn()
    world.play(0.2)
    assert world.markers(since + 2) == ["ready"]


def test_a_short_gap_is_bridged_and_a_long_one_releases():
    world = World()
    since = world.hold()
    world.play(0.5, n_lost=50)
    assert world.markers(since) == []
    assert np.diff(world.stamps_s).max() == pytest.approx(0.051, abs=1e-3)
    world.play(0.2, n_lost=100)
    assert world.markers(since)[:3] == ["end/fist", "fault/lost-samples", "ready"]
    assert world.engine.tally.bridged_samples == 50


def test_stamps_stay_true_over_a_silence_that_a_counter_explains():
    world = World()
    world.play(1.0)
    world.idle(0.36)
    world.ring.on_samples(world.arm.read(20), n_lost=300)  # 40 ms late
    world.turn()
    assert world.markers() == ["ready", "fault/no-data"]
    assert world.stamps_s[-1] == pytest.approx(101.32, abs=0.002)


def test_gaps_that_are_short_but_many_release_too():
    world = World()
    since = world.hold()
    for _ in range(10):
        world.play(0.02, n_lost=20)
    assert world.markers(since) == ["end/fist", "fault/lost-samples"]


def test_a_backlog_is_skipped_and_counted_but_still_published_as_signal():
    world = World()
    world.play(1.0)
    world.arm.wearer.perform("fist")
    world.play(1.5, is_read=False)
    world.turn()
    assert world.markers() == ["ready", "fault/overload"]
    assert (world.engine.tally.skipped_samples, len(world.stamps_s)) == (1500, 2500)
    world.play(0.2)
    assert world.markers()[2] == "ready"


@pytest.mark.parametrize("rate_hz", [800, 1200])
def test_a_wrong_rate_is_a_fault_until_it_is_right_again(rate_hz):
    world = World()
    world.play(2.4, rate_hz=rate_hz)
    assert world.markers() == ["ready", "fault/wrong-rate"]
    assert f"sends {rate_hz} Hz, but the model expects 1000 Hz" in world.events[-1].detail
    world.play(2.0)
    assert world.markers(2) == ["ready"]


def test_a_rate_that_is_a_little_off_is_followed():
    world = World()
    world.play(8.0, rate_hz=940)
    assert world.markers() == ["ready"]
    assert world.stamps_s[-1] == pytest.approx(world.now_s, abs=0.005)


def test_a_rate_that_nobody_gave_is_measured_and_a_model_must_fit_it():
    world = World(SignalInfo(16, None), has_model=False)
    world.play(3.0, rate_hz=502, n_burst=10)
    assert (world.shapes, world.markers()) == ([(16, 500)], ["ready"])
    with pytest.raises(ModelError, match=r"500 Hz.*1000 Hz"):
        world.engine.use_model(simulated_model(), Tuning(0.5))
    world.play(3.0, rate_hz=1000)
    assert (world.shapes[1:], world.markers()[-1]) == ([(16, 1000)], "ready")
    world.engine.use_model(simulated_model(), Tuning(0.5))
    world.hold()


def test_a_misfit_is_an_error_at_first_and_a_fault_later():
    world = World(SignalInfo(3, None))
    with pytest.raises(ModelError, match=r"3 channels.*16"):
        world.turn()
    assert world.events == []

    world = World()
    since = world.hold()
    world.ring.on_connect(SignalInfo(3, None))
    world.ring.on_samples(np.ones((20, 3)), 0)
    world.turn()
    assert world.markers(since) == ["end/fist", "fault/no-data", "fault/wrong-model"]
    assert world.shapes[-1] == (3, 1000)
    world.ring.on_connect(INFO)
    world.hold("open")


def test_a_stored_model_that_misfits_is_set_aside():
    world = World(SignalInfo(16, 500.0))
    world.engine.use_model(simulated_model(), Tuning(0.5), is_optional=True)
    world.play(0.1, rate_hz=500)
    assert (world.markers(), world.gestures, world.shapes[-1]) == (["ready"], (), (16, 500))


def suffer(world, kind, size):
    if kind in GESTURES or kind == "rest":
        world.arm.wearer.perform(None if kind == "rest" else kind)
        world.play(0.5 + 0.6 * size)
    elif kind == "silence":
        world.idle(0.5 * size)
    elif kind == "unplug":
        world.ring.on_fault("no-device", "gone")
        world.idle(size)
        world.ring.on_connect(INFO)
    elif kind == "loss":
        world.play(0.04, n_lost=round(150 * size))
    elif kind == "stall":
        world.play(0.5 * size, is_read=False)
    elif kind == "slow":
        world.slowness_s = 0.12 * size
        world.play(0.3, n_burst=60)
        world.slowness_s = 0.0
    elif kind == "stuck":
        world.arm.stuck = dict.fromkeys(range(1, 2 + round(15 * size)), 4095.0)
        world.play(0.6)
        world.arm.stuck = {}
    elif kind == "rate":
        world.play(3 * size, rate_hz=700)
    else:
        renamed = replace(simulated_model(), gestures=("a", "b", "c"))
        world.engine.use_model(renamed if size > 0.5 else simulated_model(), Tuning(size))


def ordeal(world, seed, kinds, n_rounds):
    chance = np.random.default_rng(seed)
    world.play(1.0)
    for _ in range(n_rounds):
        suffer(world, chance.choice([*GESTURES, "rest"]), chance.random())
        for kind in chance.choice(kinds, chance.integers(3)):
            suffer(world, kind, chance.random())
    world.idle(0.3)


FAULTS = ["silence", "unplug", "loss", "stall", "slow", "stuck", "rate"]


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_faults_breaks_the_promises(seed):
    world = World()
    ordeal(world, seed, [*FAULTS, "swap"], n_rounds=25)
    story = "".join(f"{marker} " for marker in world.markers())
    assert story.count("start/") >= 3
    assert re.fullmatch(r"((ready (start/(\w+) end/\4 )*)?(fault/\S+ )+)+", story)
    assert np.all(np.diff([event.t for event in world.events]) >= 0)
    assert np.all(np.diff(world.stamps_s) > 0)
    for event, sent_s in zip(world.events, world.sent_s, strict=True):
        assert event.event != "start" or sent_s - event.t < 0.45


@pytest.mark.parametrize("seed", range(3))
def test_replaying_the_recording_gives_what_was_published_through_any_faults(seed, tmp_path):
    with Recorder(tmp_path, "arm") as recorder:
        world = World(recorder=recorder)
        ordeal(world, seed, FAULTS, n_rounds=12)
    (signal,) = read_signals([recorder.path], ReadOptions(), needs_labels=False)
    replayed = [(f"{e.kind}/{e.gesture}", e.sample) for e in replay(simulated_model(), signal)]
    noted = recorded_markers(recorder.path)
    assert [marker for marker, _ in noted] == world.markers()
    assert replayed == [note for note in noted if note[0].startswith(("start/", "end/"))]
    assert replayed
