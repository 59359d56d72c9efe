"""The default recipe at work, on the simulated wearer."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings

from emgd.drivers import SimulatedWearer
from emgd.models import LabelledSignal, ModelError, Recognizer, replay, train
from tests.support.chunking import cuts

GESTURES = ("fist", "open", "pinch")
WEARERS = {"raw": SimulatedWearer, "envelope": SimulatedWearer.envelope_board}


@functools.cache
def trained(kind="raw"):
    return train([LabelledSignal.of(WEARERS[kind]().record(GESTURES))])


def perform(*script, kind="raw"):
    """Samples of (gesture, seconds[, force]) in turn, and where the muscles began each."""
    wearer, pieces, onsets = WEARERS[kind](), [], []
    for gesture, duration_s, *force in [(None, 0.7), *script, (None, 1.0)]:
        onsets.append(wearer.perform(gesture, *force))
        pieces.append(wearer.read(round(duration_s * wearer.rate_hz)))
    return np.concatenate(pieces), onsets[1:]


def told(events):
    return [f"{event.kind}/{event.gesture}" for event in events]


@pytest.mark.parametrize("kind", WEARERS)
def test_start_comes_early_in_the_gesture_and_end_when_it_is_let_go(kind):
    model, (samples, (onset, release)) = trained(kind), perform(("open", 2), kind=kind)
    start, end = Recognizer(model).process(samples)
    assert told([start, end]) == ["start/open", "end/open"]
    assert 0 < (start.sample - onset) / model.rate_hz < 0.6
    assert abs(start.onset_sample - onset) / model.rate_hz < 0.15
    assert 0 < (end.sample - release) / model.rate_hz < 0.5


def test_a_direct_change_gives_an_end_and_then_a_start():
    events = Recognizer(trained()).process(perform(("fist", 1.5), ("pinch", 1.5))[0])
    assert told(events) == ["start/fist", "end/fist", "start/pinch", "end/pinch"]


@pytest.mark.parametrize("kind", WEARERS)
@settings(max_examples=10)
@given(places=cuts(3000))
def test_chunking_changes_nothing(kind, places):
    samples, _ = perform(("fist", 1.3), kind=kind)
    recognizer = Recognizer(trained(kind))
    events = [event for piece in np.split(samples, places) for event in recognizer.process(piece)]
    assert events == Recognizer(trained(kind)).process(samples) != []


def test_an_offset_changes_no_decision():
    samples, _ = perform(("fist", 1.3))
    plain, offset = (Recognizer(trained()).process(samples + volts) for volts in (0, 1e5))
    assert [event[:4] for event in plain] == [event[:4] for event in offset] != []


def test_caution_delays_the_start():
    samples, _ = perform(("fist", 2))
    quick, usual, careful = (Recognizer(trained(), c).process(samples)[0] for c in (0, 0.5, 1))
    assert quick.sample < usual.sample < careful.sample


def test_a_movement_unlike_any_trained_gesture_gives_no_event():
    samples, _ = perform(("fist", 2))
    scrambled = samples[:, np.random.default_rng(0).permutation(16)]
    assert Recognizer(trained()).process(scrambled) == []


def test_strength_follows_the_effort_smoothly():
    def strengths(force):
        recognizer, found = Recognizer(trained()), []
        for block in perform(("fist", 2, force))[0].reshape(-1, 25, 16):
            recognizer.process(block)
            found.append(recognizer.decision.strength)
        assert found[0] == found[-1] == 0
        return np.array(found[70:105])

    light, firm, hardest = map(strengths, (0.5, 1.0, 2.0))
    assert 0.2 < light.mean() < 0.7 * firm.mean()
    assert hardest.max() == 1
    assert np.abs(np.diff(firm)).max() < 0.05


@pytest.mark.parametrize("stuck_at", [0, 2048, 4095])
def test_it_carries_on_without_one_channel_of_sixteen(stuck_at):
    samples, _ = perform((None, 0.5), ("pinch", 1.5))
    samples[500:, 4] = stuck_at
    recognizer = Recognizer(trained())
    assert told(recognizer.process(samples)) == ["start/pinch", "end/pinch"]
    assert (recognizer.dead_channels, recognizer.can_decide) == ((5,), True)


@pytest.mark.parametrize(("kind", "rail"), [("raw", 4095), ("envelope", 1023)])
def test_with_all_channels_at_the_rail_it_releases_and_later_recovers(kind, rail):
    samples, _ = perform(("fist", 1.5), kind=kind)
    recognizer, per_s = Recognizer(trained(kind)), round(trained(kind).rate_hz)
    assert told(recognizer.process(samples[: 2 * per_s])) == ["start/fist"]
    railed = np.full((per_s // 3, samples.shape[1]), rail)
    assert told(recognizer.process(railed)) == ["end/fist"]
    assert not recognizer.can_decide
    assert told(recognizer.process(samples)) == ["start/fist", "end/fist"]


@pytest.mark.parametrize(("kind", "rail"), [("raw", 4095), ("envelope", 1023)])
@pytest.mark.parametrize("caution", [0, 0.5])
def test_a_jump_to_the_rail_is_no_gesture(kind, rail, caution):
    samples, _ = perform((None, 1), kind=kind)
    samples[1210:] = rail
    assert Recognizer(trained(kind), caution).process(samples) == []


def test_replay_releases_at_a_gap_and_at_the_end():
    samples, _ = perform(("fist", 4))
    events = list(replay(trained(), LabelledSignal(samples[:4000], 1000, gaps=((2.0, 0.3),))))
    assert told(events) == ["start/fist", "end/fist"] * 2
    assert (events[1].sample, events[3].sample) == (1999, 3999)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((5, 3)), "3 channels, but the model expects 16"),
        (np.zeros(16), r"\(n_samples, n_channels\)"),
        (np.full((5, 16), np.nan), "NaN"),
    ],
)
def test_bad_samples_are_refused(samples, message):
    with pytest.raises(ModelError, match=message):
        Recognizer(trained()).process(samples)


@pytest.mark.parametrize("n_repetitions", [1, 2])
def test_a_very_short_calibration_knows_the_next_repetition(n_repetitions):
    wearer = SimulatedWearer()
    model = train([LabelledSignal.of(wearer.record(GESTURES[:2], n_repetitions))])
    fresh = LabelledSignal.of(wearer.record(GESTURES[:2], 2))
    assert told(replay(model, fresh))[::2] == [f"start/{label.name}" for label in fresh.labels]


def test_a_gap_of_no_length_releases_too():
    signal = LabelledSignal(perform(("fist", 4))[0], 1000, gaps=((2.0, 0.0),))
    assert [event[:3] for event in replay(trained(), signal)][1] == ("end", "fist", 1999)
