import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.drivers.simulation.wearer import (
    DAILY_ACTIVITY,
    ORDINARY_MOVEMENT,
    SQUEEZE,
    SimulatedWearer,
)
from emgd.models.labelled import IGNORE, LabelledSignal
from emgd.models.signal.kind import detect_kind, detect_mains_hz


def held_levels(wearer, gesture):
    wearer.perform(gesture)
    wearer.read(round(0.7 * wearer.rate_hz))
    return wearer.read(round(2 * wearer.rate_hz)).std(axis=0)


@given(st.sampled_from(["raw", "envelope"]), st.lists(st.integers(0, 600), max_size=8))
def test_chunking_changes_nothing(kind, cuts):
    def play(sizes):
        wearer, pieces = SimulatedWearer(3, kind=kind), []
        for gesture in ["fist", DAILY_ACTIVITY, DAILY_ACTIVITY, "snap", ORDINARY_MOVEMENT, None]:
            wearer.perform(gesture, brief=gesture == "snap")
            pieces += [wearer.read(size) for size in sizes]
        return np.concatenate(pieces)

    np.testing.assert_array_equal(play(np.diff([0, *sorted(cuts), 600])), play([600]))


def test_another_seed_is_another_arm():
    assert (SimulatedWearer(seed=1).read(50) != SimulatedWearer(seed=2).read(50)).any()


@pytest.mark.parametrize(
    ("n_channels", "rate_hz", "limits", "resolution"),
    [(8, 200, (-128, 127), 1), (1, 10050.5, (0, 1023), 1), (8, 250, (-(2**21), 2**21), 0.25)],
)
def test_samples_are_counts_of_the_converter(n_channels, rate_hz, limits, resolution):
    wearer = SimulatedWearer(n_channels, rate_hz, limits=limits, resolution=resolution)
    wearer.perform(SQUEEZE, force=20)
    samples = wearer.read(round(rate_hz))
    assert samples.shape == (round(rate_hz), n_channels)
    assert limits[0] <= samples.min() < samples.max() <= limits[1]
    assert not (samples % resolution).any()


def test_muscles_start_when_perform_says_they_will():
    cued, resting = SimulatedWearer(), SimulatedWearer()
    onset = cued.perform("fist")
    first_change = np.flatnonzero((cued.read(600) != resting.read(600)).any(axis=1))[0]
    assert 150 <= onset <= first_change < onset + 15


def test_a_name_keeps_its_pattern_whatever_came_before():
    one, other = SimulatedWearer(), SimulatedWearer()
    thumb = np.log(held_levels(one, "pouce levé"))
    wave = np.log(held_levels(other, "wave"))
    again = np.log(held_levels(other, "pouce levé"))
    assert np.std(thumb - again) < 0.15
    assert np.std(thumb - wave) > 0.4


def test_squeeze_is_strong_everywhere_and_ordinary_movement_weak():
    wearer = SimulatedWearer()
    rest, ordinary, squeeze = (held_levels(wearer, cue) for cue in (None, IGNORE, SQUEEZE))
    assert ORDINARY_MOVEMENT == IGNORE
    assert 1.2 * rest.mean() < ordinary.mean() < 3 * rest.mean()
    assert (squeeze > 10 * rest).all()


def test_a_brief_gesture_is_two_twitches_that_end_by_themselves():
    wearer = SimulatedWearer()
    rest = wearer.read(1000).std(axis=0).max()
    onset = wearer.perform("snap", brief=True) - 1000
    levels = wearer.read(2000)[onset:][:1000].reshape(20, 50, -1).std(axis=1).max(axis=1) / rest
    assert min(levels[1], levels[6]) > 10
    assert levels[10:].max() < 2


def test_daily_activity_keeps_the_arm_busy_until_the_next_cue():
    wearer = SimulatedWearer(8, 200)
    rest = wearer.read(400).std(axis=0).mean()
    day = wearer.record_daily_activity(30)
    levels = day.samples.reshape(60, 100, 8).std(axis=1)
    assert day.labels == ((IGNORE, 0, 30),)
    assert np.mean(levels.mean(axis=1) > 2 * rest) > 0.7
    assert len(set(levels.argmax(axis=1))) > 5
    assert wearer.read(600)[200:].std(axis=0).mean() < 1.2 * rest


def test_a_recording_labels_each_repetition():
    recording = SimulatedWearer().record(["a", "b"], n_repetitions=3)
    assert sorted(label.name for label in recording.labels) == list("aaabbb")
    for label in recording.labels:
        cue = round(label.onset_s * 1000)
        before, during = recording.samples[cue - 300 : cue], recording.samples[cue + 500 :][:900]
        assert during.std(axis=0).max() > 5 * before.std(axis=0).max()


def test_training_takes_the_signals_for_what_they_are():
    raw = [LabelledSignal(SimulatedWearer(mains_hz=60).record(n_repetitions=1).samples, 1000)]
    envelope = SimulatedWearer.envelope_board().record(n_repetitions=1)
    assert (detect_kind(raw), detect_mains_hz(raw)) == ("raw", 60)
    assert detect_kind([LabelledSignal(envelope.samples, 2000)]) == "envelope"
