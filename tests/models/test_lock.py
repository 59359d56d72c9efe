"""The lock and the wake gesture, through the recognizer."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from emgd.drivers import SimulatedWearer, read_recording
from emgd.models import (
    LabelledSignal,
    ModelError,
    Recognizer,
    adapt,
    load_model,
    replay,
    save_model,
    train,
)
from emgd.models.training import wake_warning
from tests.support.chunking import cuts
from tests.support.studies import CYCLE, GAINS, performed

RATE_HZ = 200


@functools.cache
def lesson():
    return LabelledSignal.of(SimulatedWearer(8, RATE_HZ).record(["fist", "open"], wake="snap"))


@functools.cache
def keyed():
    return train([lesson()], wake="snap")


def perform(*script):
    """Samples of (gesture, seconds) in turn, between rests."""
    wearer, pieces = SimulatedWearer(8, RATE_HZ), []
    for gesture, duration_s in [(None, 1), *script, (None, 1.5)]:
        wearer.perform(gesture, brief=gesture == "snap")
        pieces.append(wearer.read(round(duration_s * RATE_HZ)))
    return np.concatenate(pieces)


def told(events):
    return [f"{event.kind}/{event.gesture}" for event in events]


def toggles(model, signal):
    return [event for event in replay(model, signal) if "lock" in event.kind]


DAY = (("fist", 1.5), (None, 1), ("snap", 2), ("open", 1.5), (None, 1), ("snap", 2), ("fist", 1.5))
DAYS_EVENTS = ["unlock/snap", "start/open", "end/open", "lock/snap"]


def test_the_wake_gesture_toggles_and_is_stored(tmp_path):
    save_model(keyed(), tmp_path / "key.emgd")
    model = load_model(tmp_path / "key.emgd")
    assert (model.wake_gesture, model.gestures) == ("snap", ("fist", "open", "snap"))
    assert told(Recognizer(model).process(perform(*DAY))) == DAYS_EVENTS


@settings(max_examples=5)
@given(places=cuts(1200))
def test_chunking_changes_nothing(places):
    samples, recognizer = perform(("snap", 2), ("open", 1.5)), Recognizer(keyed())
    events = [event for piece in np.split(samples, places) for event in recognizer.process(piece)]
    assert events == Recognizer(keyed()).process(samples) != []


def test_a_busy_arm_does_not_unlock():
    busy = SimulatedWearer(8, RATE_HZ).record_daily_activity(60)
    assert list(replay(keyed(), LabelledSignal.of(busy))) == []


def test_locking_ends_what_is_held_and_a_gap_does_not_unlock():
    samples, recognizer = perform(("fist", 4)), Recognizer(keyed(), locked=False)
    assert told(recognizer.process(samples[:500])) == ["start/fist"]
    assert told(recognizer.set_locked(True)) == ["end/fist", "lock/None"]
    assert recognizer.set_locked(True) == recognizer.interrupt(50) == []
    assert (recognizer.process(samples), recognizer.is_locked) == ([], True)


@pytest.mark.parametrize("unlock_at", [270, 500], ids=["at its onset", "in its hold"])
def test_a_contraction_that_is_under_way_at_the_unlock_never_starts(unlock_at):
    samples = perform(("fist", 3), (None, 1), ("open", 1.5))
    recognizer = Recognizer(keyed())
    recognizer.process(samples[:unlock_at])
    events = recognizer.set_locked(False) + recognizer.process(samples[unlock_at:])
    assert told(events) == ["unlock/None", "start/open", "end/open"]


def test_it_locks_again_after_a_time_with_no_gesture_and_lost_samples_count():
    recognizer = Recognizer(keyed(), locked=False, relock_s=3)
    _, end = recognizer.process(perform(("fist", 5)))
    recognizer.interrupt(RATE_HZ)
    (lock,) = recognizer.process(perform())
    assert lock[:2] == ("lock", None)
    assert (lock.sample - end.sample) / RATE_HZ == pytest.approx(3, abs=0.06)


@pytest.mark.parametrize("relock_s", [0, -1, np.nan, np.inf])
def test_a_bad_time_to_relock_is_refused(relock_s):
    with pytest.raises(ModelError, match="above 0"):
        Recognizer(keyed(), relock_s=relock_s)


def test_replay_follows_the_locks_of_a_recording():
    signal = LabelledSignal(perform(("fist", 3)), RATE_HZ, locks=((0.0, False), (3.0, True)))
    events = list(replay(keyed(), signal))
    assert told(events) == ["start/fist", "end/fist", "lock/None"]
    assert events[-1].sample == 3 * RATE_HZ - 1


@pytest.mark.parametrize("is_envelope", [False, True])
def test_a_held_gesture_toggles_once_however_long_it_is_held(is_envelope):
    model = train([performed(hold_s=2, is_envelope=is_envelope)], "transient", wake="open")
    signal = performed(CYCLE * 2, hold_s=6, is_envelope=is_envelope, seed=1)
    assert [int((e.sample / 200 - 2) // 7.5) for e in toggles(model, signal)] == [1, 4]


def test_adapting_to_a_turned_band_keeps_the_key():
    today = LabelledSignal.of(SimulatedWearer(8, RATE_HZ).record(["fist", "open"], 1, wake="snap"))
    model = adapt(keyed(), [replace(today, samples=np.roll(today.samples, 2, axis=1))])
    signal = LabelledSignal(np.roll(perform(*DAY), 2, axis=1), RATE_HZ)
    assert toggles(keyed(), signal) == []
    assert told(toggles(model, signal)) == ["unlock/snap", "lock/snap"]


@pytest.mark.parametrize(
    ("names", "message"),
    [(CYCLE[:2], "no such gesture.*Choose from: fist, open"), (["pinch"] * 3, "the only gesture")],
)
def test_a_wake_gesture_that_cannot_be_one_is_refused(names, message):
    with pytest.raises(ModelError, match=message):
        train([performed(names)], wake="pinch")


@pytest.mark.parametrize("twin", ["open", "ignore"])
def test_a_wake_gesture_like_another_movement_is_warned_of(twin):
    signal = performed(("fist", "pinch", twin) * 4, gains=GAINS | {twin: GAINS["fist"]})
    warning = wake_warning(train([signal], "transient", wake="fist"), [signal])
    assert f"too like '{twin}'" in warning
    assert "best candidate is 'pinch'" in warning
    assert wake_warning(keyed(), [lesson()]) is None


def test_real_snaps_toggle_and_real_typing_does_not(wild_folder):
    lesson, test, typing = (
        LabelledSignal.of(read_recording(wild_folder / f"daily/sub-01_{name}.edf"))
        for name in ("ses-1_run-1", "ses-1_run-2", "task-type")
    )
    model = train([lesson], wake="snap")
    snaps = [label for label in test.labels if label.name == "snap"]
    times_s = [event.sample / test.rate_hz for event in toggles(model, test)]
    assert len(times_s) == len(snaps)
    assert all(one.onset_s < t < one.end_s + 0.5 for one, t in zip(snaps, times_s, strict=True))
    assert toggles(model, typing) == []
