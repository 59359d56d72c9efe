"""The daemon's logic in simulated time."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.daemon.recording.loading import read_signals
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Tuning
from emgd.daemon.runtime.link import Link
from emgd.daemon.runtime.recognition import Announcer
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.simulation.wearer import WAKE_GESTURE, SimulatedWearer
from emgd.drivers.source import SignalInfo
from emgd.models.errors import ModelError
from emgd.models.labelled import LabelledSignal
from emgd.models.recognizer import Recognizer, replay
from tests.support.ordeal import FAULTS, Findings, World, ordeal, suffer
from tests.support.recorded import recorded_markers
from tests.support.worn import GESTURES, simulated_model, simulated_wake_model


@given(st.lists(st.integers(1, 150), min_size=1, max_size=8), st.integers(1, 900))
@settings(max_examples=5)
def test_live_events_are_replays_however_the_samples_arrive(burst_sizes, n_first):
    samples = SimulatedWearer().record(GESTURES[:2], 1).samples
    world, at = World(), 0
    world.taken_s = [world.now_s] * len(samples)
    world.engine.handle(world.info)
    for size in itertools.chain([n_first], itertools.cycle(burst_sizes)):
        if at >= len(samples):
            break
        chunk, at = samples[at : at + size], at + size
        world.now_s += len(chunk) / 1000
        world.ring.on_samples(chunk, 0)
        world.engine.handle(*world.ring.take())
    expected = list(replay(simulated_model(), LabelledSignal(samples, 1000)))
    assert len(expected) >= 4
    assert world.markers() == ["ready", *(f"{e.kind}/{e.gesture}" for e in expected)]
    times_s = [world.stamps_s[event.sample] for event in expected]
    assert [event.t for event in world.events[1:]] == pytest.approx(times_s, abs=1e-6)


def lose(world, lost_s, then_s):
    with world.troubled("silent"):
        world.play(lost_s)
    world.play(then_s)


def test_a_short_gap_is_bridged_and_a_long_one_releases():
    world = World(has_counter=True)
    since = world.hold()
    lose(world, 0.04, then_s=0.5)
    assert world.markers(since) == []
    assert np.diff(world.stamps_s).max() == pytest.approx(0.041, abs=1e-3)
    lose(world, 0.1, then_s=0.2)
    assert world.markers(since)[:3] == ["end/fist", "fault/lost-samples", "ready"]
    assert world.engine.tally.bridged_samples == 40


def test_gaps_that_are_short_but_many_release_too():
    world = World(has_counter=True)
    since = world.hold()
    for _ in range(10):
        lose(world, 0.02, then_s=0.02)
    assert world.markers(since) == ["end/fist", "fault/lost-samples"]


def test_what_waited_in_the_daemon_is_skipped_and_counted_but_still_published_as_signal():
    world = World()
    world.play(1.0)
    world.arm.wearer.perform("fist")
    with world.troubled("frozen"):
        world.play(1.5)
    world.tick()
    assert world.markers() == ["ready", "fault/overload"]
    assert (world.engine.tally.skipped_samples, len(world.stamps_s)) == (1520, 2520)
    world.play(0.2)
    assert world.markers()[2] == "ready"


@pytest.mark.parametrize("rate_hz", [800, 1200])
def test_a_wrong_rate_is_a_fault_until_it_is_right_again(rate_hz):
    world = World()
    with world.troubled("rate", rate_hz / 1000):
        world.play(2.4)
        assert world.markers()[-1] == "fault/wrong-rate"
        assert f"sends {rate_hz} Hz, but the model expects 1000 Hz" in world.events[-1].detail
        since = len(world.events)
        world.play(5.0)
    assert world.markers(since) == []
    world.play(2.5)
    assert world.markers()[-1] == "ready"


def test_a_rate_that_is_a_little_off_is_followed():
    world = World(drift=-0.06)
    world.play(8.0)
    assert world.markers() == ["ready"]
    assert world.stamp_errors_s[-1] < 0.005


def test_a_rate_that_nobody_gave_is_measured_and_a_model_must_fit_it():
    world = World()
    world.engine.use_model(None, Tuning())
    world.info = SignalInfo(16, None)
    with world.troubled("rate", 0.502):
        world.play(3.0)
    assert (world.shapes[-1], world.markers()) == ((16, 500), ["ready"])
    with pytest.raises(ModelError, match=r"500 Hz.*1000 Hz"):
        world.engine.use_model(simulated_model(), Tuning())
    world.play(3.0)
    assert (world.shapes[-1], world.markers()[-1]) == ((16, 1000), "ready")
    world.engine.use_model(simulated_model(), Tuning())
    world.hold()
    assert world.held


def test_a_named_model_that_misfits_is_an_error_at_first_and_a_fault_later():
    world = World()
    with pytest.raises(ModelError, match=r"3 channels.*16"):
        world.engine.handle(SignalInfo(3, None))
    assert world.events == []

    world = World()
    since = world.hold()
    world.ring.on_connect(SignalInfo(3, 1000.0))
    world.ring.on_samples(np.ones((20, 3)), 0)
    world.taken_s += 20 * [world.now_s]
    for item in world.ring.take():
        world.engine.handle(item)
    assert world.markers(since) == ["end/fist", "fault/no-data", "fault/wrong-model"]
    assert world.shapes[-1] == (3, 1000)
    world.ring.on_connect(world.info)
    world.hold("open")
    assert world.held == "open"


def test_a_stored_model_that_cannot_be_used_is_a_fault_while_the_signal_flows():
    world = World()
    world.engine.do_without_model(ModelError("it is damaged"), Tuning())
    world.play(1.0)
    assert (world.markers(), len(world.stamps_s)) == (["fault/wrong-model"], 1000)
    world.engine.use_model(simulated_model(), Tuning())
    world.hold()
    assert world.held


def test_advice_comes_with_the_heartbeat_but_not_during_a_fault(monkeypatch):
    world = World()
    world.play(0.1)
    monkeypatch.setattr(
        Recognizer, "advice", property(lambda _: "run `adapt()`", lambda *_: None), raising=False
    )
    world.play(0.1)
    assert world.beats[-1][1].advice == "run emgd adapt"
    lose(world, 0.3, then_s=0)
    assert world.beats[-1][1].advice is None


def test_no_fault_reconnect_or_new_model_unlocks():
    world = World(is_envelope=True)
    world.play(1.0)
    world.engine.set_locked(True)
    for kind in ("silence", "unplugged", "backlog", "wrong rate", "at the rail", "new model"):
        suffer(world, [kind], Findings())
    assert not {"start", "unlock"} & {event.event for event in world.events}
    assert world.beats[-1][1].locked


def test_a_wake_gesture_from_the_past_does_not_unlock():
    world = World()
    world.engine.use_model(simulated_wake_model(), Tuning())
    world.catch_up = 2
    world.play(2.0)
    for is_stalled in (True, False):
        with world.troubled("stalled" if is_stalled else "none"):
            world.play(1.0)
            world.arm.wearer.perform(WAKE_GESTURE, brief=True)
            world.play(1.5)
        world.play(3.0)
        assert ("unlock" in world.markers()) != is_stalled


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_faults_breaks_the_promises(seed):
    world, findings = ordeal(seed, n_faults=20)
    assert findings.n_starts >= 5
    assert (findings.left_held, findings.n_stale_starts, findings.never_recovered) == ([], 0, [])
    story = "".join(f"{marker} " for marker in world.markers())
    assert not re.search(r"\block ((?!unlock)\S+ )*start/", story)
    story = re.sub(r"\b(un)?lock ", "", story)
    assert re.fullmatch(r"((ready (start/(\w+) end/\4 )*)?(fault/\S+ )+)+", story)
    assert np.all(np.diff([event.t for event in world.events]) >= 0)
    assert np.all(np.diff(world.stamps_s) > 0)
    assert len(world.stamps_s) > 0.95 * len(world.taken_s)
    assert not any(beat.gesture and (beat.fault or beat.locked) for _, beat in world.beats)


@pytest.mark.parametrize("kind", [kind for kind in FAULTS if kind != "hum"])
def test_each_kind_of_fault_alone_releases_in_time_and_ends(kind):
    world, findings = World(is_envelope=True, jitter_s=0.01), Findings()
    world.play(2.0)
    suffer(world, [kind], findings)
    assert len(findings.releases_s[kind]) == bool(FAULTS[kind].limit_s)
    assert findings.left_held == findings.never_recovered == []


def test_the_ordeal_notices_a_release_that_is_broken(monkeypatch):
    monkeypatch.setattr(Announcer, "end", lambda *_: None)
    assert ordeal(1, n_faults=6)[1].left_held


def test_the_ordeal_notices_a_backlog_that_is_trusted(monkeypatch):
    monkeypatch.setattr(
        Link,
        "_recover",
        lambda link, *_: link.pace_by(None) or link._go(type(link.state).LIVE, 0.0) or 0,
    )
    assert ordeal(1, n_faults=10, without=tuple(set(FAULTS) - {"backlog", "lock", "new model"}))[
        1
    ].n_stale_starts


def noted_and_replayed(recorder, model):
    (signal,) = read_signals([recorder.path], ReadOptions(), needs_labels=False)
    noted = [
        note for note in recorded_markers(recorder.path) if note[0].startswith(("start/", "end/"))
    ]
    events = list(replay(model, signal))
    assert (
        [(f"{e.kind}/{e.gesture}", e.sample) for e in events if "lock" not in e.kind] == noted != []
    )
    return [(event.kind, event.gesture) for event in events]


@pytest.mark.parametrize("seed", range(3))
def test_replaying_the_recording_gives_what_was_published_through_any_faults(seed, tmp_path):
    with Recorder(tmp_path, "arm") as recorder:
        world, _ = ordeal(seed, 12, recorder, without=("new model",))
        recorder.close(timeout_s=60)
    published = [(e.event, e.gesture) for e in world.events if e.event not in ("ready", "fault")]
    assert noted_and_replayed(recorder, world.model) == published


def test_replay_follows_the_wearers_toggles_the_commands_and_the_relock(tmp_path):
    with Recorder(tmp_path, "arm") as recorder:
        world = World(recorder=recorder)
        world.engine.use_model(simulated_wake_model(), Tuning(relock_s=3))
        world.play(1.0)
        world.arm.wearer.perform(WAKE_GESTURE, brief=True)
        world.play(1.5)
        world.hold()
        world.engine.set_locked(True)
        world.hold()
        world.engine.set_locked(False)
        world.hold("open")
        world.arm.wearer.perform(None)
        world.play(4.0)
        world.hold()
        recorder.close(timeout_s=60)
    published = [(e.event, e.gesture) for e in world.events if e.event != "ready"]
    assert [kind for kind, _ in published] == 2 * ["lock", "unlock", "start", "end"] + ["lock"]
    assert noted_and_replayed(recorder, simulated_wake_model()) == published[1:]
