from dataclasses import replace

import numpy as np
import pytest

from emgd.models import Label, ModelError, adapt, replay, train
from tests.support.studies import CYCLE, GAINS, changed, performed


def starts(model, signal):
    return tuple(event.gesture for event in replay(model, signal) if event.kind == "start")


@pytest.fixture(scope="module")
def model():
    return train([performed()])


@pytest.mark.parametrize(
    "change",
    [lambda x: 1e-6 * x, lambda x: (100 * x).astype(np.int16), lambda x: x * [1, 1, 1, 0]],
    ids=["volts", "integers", "flat channel"],
)
def test_neither_unit_nor_type_nor_a_flat_channel_matters(change):
    model = train([changed(performed(), change)])
    assert starts(model, changed(performed(CYCLE, seed=1), change)) == CYCLE


@pytest.mark.parametrize(("rate_hz", "offset"), [(20, 0), (500, -300)])
def test_an_envelope_may_be_slow_or_negative(rate_hz, offset):
    def made(*names, seed):
        signal = performed(*names, rate_hz=rate_hz, is_envelope=True, seed=seed)
        return changed(signal, lambda x: x + offset)

    assert starts(train([made(seed=0)]), made(CYCLE, seed=1)) == CYCLE


def test_a_model_of_some_channels_takes_full_frames():
    model = train([performed()], channels=[1, 2, 3])
    assert starts(model, changed(performed(CYCLE, seed=1), lambda x: x * [1, 1, 1, 0])) == CYCLE


def test_options_override_what_is_detected():
    frontend = train([performed()], kind="envelope", mains_hz=60).frontend
    assert (frontend.kind, frontend.mains_hz) == ("envelope", 60)


def test_one_gesture_makes_a_switch_only_when_asked_for():
    with pytest.raises(ModelError, match=r"only gesture is 'fist'.*`one_gesture=True`"):
        train([performed(["fist"] * 4)])
    model = train([performed(["fist"] * 4)], one_gesture=True)
    assert starts(model, performed(["fist"] * 2, seed=1)) == ("fist", "fist")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: [], "no recording"),
        (lambda s: [replace(s, labels=())], "no gesture is labelled"),
        (lambda s: [s, replace(s, rate_hz=1000)], "1000 Hz.*200 Hz"),
        (lambda s: [s, changed(s, lambda x: x[:, :2])], "2 channels.*has 4"),
        (lambda s: [changed(s, lambda x: 0 * x)], "every channel is flat"),
        (lambda s: [changed(s, lambda x: np.nan * x)], "NaN"),
        (lambda s: [changed(s, lambda x: x[:0])], "no samples"),
        (lambda s: [changed(s, lambda x: x[:3])], "almost no signal"),
        (lambda s: [replace(s, labels=(*s.labels, Label("late", 999, 1)))], "signal of 'late'"),
        (lambda s: [replace(s, labels=(*s.labels, Label("mark", 1, 0)))], "signal of 'mark'"),
    ],
)
def test_bad_recordings_are_refused(spoil, message):
    with pytest.raises(ModelError, match=message):
        train(spoil(performed()))


def test_one_repetition_restores_a_model_after_the_sensor_moved(model):
    def moved(seed):
        return changed(performed(CYCLE, seed=seed), lambda x: 0.5 * x[:, [3, 2, 0, 1]])

    assert starts(model, moved(2)) != CYCLE
    assert starts(adapt(model, [moved(1)]), moved(2)) == CYCLE


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (performed(CYCLE[:2]), "no repetition of pinch"),
        (replace(performed(), labels=(Label("wave", 2, 1),)), "no gesture 'wave'"),
        (performed(CYCLE, rate_hz=500), "500 Hz, but the model expects 200"),
        (changed(performed(CYCLE), lambda x: x * [1, 0, 1, 1]), "channel 2 is flat"),
    ],
)
def test_adapting_needs_the_models_signal_and_gestures(model, signal, message):
    with pytest.raises(ModelError, match=message):
        adapt(model, [signal])


def test_clips_may_differ_a_little_in_rate_and_their_gestures_sort_as_numbers():
    clips = [
        replace(performed([name] * 2, gains={name: GAINS[like]}), rate_hz=rate_hz)
        for name, like, rate_hz in zip(("g10", "g2", "g1"), CYCLE, (193, 207, 200), strict=True)
    ]
    model = train(clips, "transient")
    assert (model.gestures, model.rate_hz) == (("g1", "g2", "g10"), 200)


def test_a_message_names_only_a_few_files():
    clips = [replace(performed(CYCLE[:1]), name=f"{number}.csv") for number in range(40)]
    with pytest.raises(ModelError, match=r"^0\.csv, 1\.csv, 2\.csv and 37 more: "):
        train(clips)
