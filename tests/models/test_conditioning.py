"""Hum, plateaus and wrong scales, through the recognizer."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from emgd.drivers import SimulatedWearer, read_recording
from emgd.models import (
    LabelledSignal,
    ModelError,
    ModelWarning,
    Recognizer,
    adapt,
    load_model,
    replay,
    train,
)
from tests.support.chunking import cuts
from tests.support.studies import CYCLE, performed, starts

STORED = Path(__file__).parents[1] / "stored/format-1"


def wearer(kind, rate_hz):
    n_channels, top = (8, 4095) if kind == "raw" else (1, 1023)
    return SimulatedWearer(n_channels, rate_hz, kind, limits=(0, top))


@functools.cache
def case(kind, rate_hz):
    """A model, and a recording of two gestures that it recognizes. No rate means format 1."""
    if not rate_hz:
        signal = LabelledSignal.of(read_recording(STORED / f"{kind}.edf"))
        return load_model(STORED / f"{kind}-default.emgd"), signal
    arm = wearer(kind, rate_hz)
    lesson = replace(LabelledSignal.of(arm.record(["fist", "open"], 3)), unit="uV")
    return train([lesson]), LabelledSignal.of(arm.record(["fist", "open"], 1, rest_s=3))


def with_hum(signal, mains_hz, amplitude, on_s, off_s=np.inf, ramp_s=1e-6):
    times_s = np.arange(len(signal.samples))[:, None] / signal.rate_hz
    angles = 2 * np.pi * mains_hz * times_s + np.arange(signal.n_channels)
    size = amplitude * np.clip(np.minimum(times_s - on_s, off_s - times_s) / ramp_s, 0, 1)
    return replace(
        signal, samples=signal.samples + size * (np.sin(angles) + np.sin(3 * angles) / 4)
    )


@pytest.mark.parametrize(
    ("mains_hz", "amplitude", "ramp_s"),
    [(50, 400, 1e-6), (60, 80, 1e-6), (59.8, 400, 1), (50.2, 150, 1)],
)
@pytest.mark.parametrize(
    "sensor", [("raw", 1000), ("raw", 200), ("envelope", 500), ("envelope", 80)], ids=str
)
def test_hum_that_comes_and_goes_costs_no_gesture_and_starts_none(
    sensor, mains_hz, amplitude, ramp_s
):
    model, signal = case(*sensor)
    humming = with_hum(signal, mains_hz, amplitude, 1.5, 10.5, ramp_s)
    assert starts(replay(model, humming)) == [label.name for label in signal.labels]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_stored_model_gains_the_same(mains_hz):
    model, signal = case("raw", None)
    assert starts(replay(model, with_hum(signal, mains_hz, 400, 0.4))) == ["fist", "open"]


def test_hum_that_begins_in_a_gesture_does_not_end_it():
    model, signal = case("raw", 1000)
    plain, humming = (list(replay(model, one)) for one in (signal, with_hum(signal, 60, 400, 4)))
    assert [event[:2] for event in humming] == [event[:2] for event in plain]
    assert abs(humming[1].sample - plain[1].sample) <= 200


def test_it_says_while_hum_is_being_removed():
    model, signal = case("raw", 1000)
    recognizer, told = Recognizer(model), []
    for part in np.split(with_hum(signal, 60, 100, 1.5, 6).samples, [1400, 5900]):
        recognizer.process(part)
        told.append(recognizer.hum_hz)
    assert told == [0, 60, 0]


@settings(max_examples=5)
@given(places=cuts(1200))
def test_chunking_changes_nothing(places):
    model, signal = case("raw", 200)
    samples, recognizer = with_hum(signal, 60, 200, 1).samples[:1200], Recognizer(model)
    events = [event for piece in np.split(samples, places) for event in recognizer.process(piece)]
    assert events == Recognizer(model).process(samples) != []


@pytest.mark.parametrize(("level", "noise"), [(300, 0.6), (600, 1.5), (1000, 3)])
@pytest.mark.parametrize("rate_hz", [None, 10, 80, 500])
def test_a_plateau_is_released_within_ten_seconds_until_it_falls(rate_hz, level, noise):
    model, signal = case("envelope", rate_hz)
    recognizer, per_s = Recognizer(model), round(model.rate_hz)
    plateau = np.random.default_rng(0).normal(level, noise, (20 * per_s, model.n_channels)).round()
    recognizer.process(signal.samples[: per_s // 2])
    recognizer.process(plateau[: 10 * per_s])
    assert (recognizer.can_decide, recognizer.decision.gesture) == (False, 0)
    assert "channel 1 is" in recognizer.problem
    assert recognizer.process(plateau[10 * per_s :]) == []
    assert starts(recognizer.process(signal.samples)) == starts(replay(model, signal)) != []


@pytest.mark.parametrize("rate_hz", [10, 80, 500])
def test_a_long_hold_is_kept_and_a_long_rest_is_no_plateau(rate_hz):
    recognizer, arm = Recognizer(case("envelope", rate_hz)[0]), wearer("envelope", rate_hz)
    events = []
    for gesture in (None, "fist"):
        arm.perform(gesture)
        for _ in range(30):
            events += recognizer.process(arm.read(rate_hz))
            assert recognizer.can_decide
    assert events[-1][:2] == ("start", "fist")
    assert all(30 < event.sample / rate_hz < 30.6 for event in events)


def test_noise_beyond_any_muscle_starts_nothing_and_is_a_fault():
    model, signal = case("raw", 1000)
    recognizer = Recognizer(model)
    recognizer.process(signal.samples[:2000])
    assert recognizer.process(np.random.default_rng(0).choice([-9000, 9000], (1000, 8))) == []
    assert "louder than any muscle" in recognizer.problem
    assert len(starts(recognizer.process(signal.samples))) == 2


def scaled(signal, gain, unit):
    return replace(signal, samples=gain * signal.samples, unit=unit)


@pytest.mark.parametrize("gain", [6, 45, 0.001])
@pytest.mark.parametrize("sensor", [("raw", 200), ("envelope", 80)], ids=str)
def test_counts_do_not_pass_for_microvolts(sensor, gain):
    model, signal = case(*sensor)
    counts, message = scaled(signal, gain, "counts"), "is in counts, but the model expects µV"
    with pytest.raises(ModelError, match=message):
        next(replay(model, counts))
    with pytest.raises(ModelError, match=message):
        adapt(model, [counts])
    recognizer = Recognizer(model, unit="counts")
    assert recognizer.process(counts.samples) == []
    assert message in recognizer.problem


@pytest.mark.parametrize(("gain", "unit"), [(0.5, "microvolts"), (0.5, ""), (1, "counts")])
def test_a_halved_gain_or_a_unit_that_is_only_misnamed_passes(gain, unit):
    model, signal = case("raw", 200)
    assert len(starts(replay(model, scaled(signal, gain, unit)))) == 2


@pytest.mark.parametrize("gain", [45, 0.001])
def test_another_scale_with_no_unit_is_warned_of(gain):
    model, signal = case("raw", 200)
    with pytest.warns(ModelWarning, match="does not have the model's scale"):
        list(replay(model, scaled(signal, gain, "")))


@pytest.mark.parametrize("is_envelope", [False, True])
def test_a_channel_at_the_rail_in_one_recording_is_named_and_left_out(is_envelope):
    good, bad = performed(is_envelope=is_envelope), performed(is_envelope=is_envelope, name="b.edf")
    bad.samples[2000:, 2] = 4095
    with pytest.warns(
        ModelWarning, match=r"channel 3 .* rail for most of b\.edf, so it is left out"
    ):
        assert train([good, bad], "transient").frontend.channels == (1, 2, 4)


def test_a_stall_in_training_does_not_excuse_a_dead_channel():
    stalled = performed(CYCLE * 2)
    stalled.samples[:700, 0] = 5
    recognizer = Recognizer(adapt(train([stalled]), [stalled]))
    recognizer.process(stalled.samples[:100])
    assert recognizer.dead_channels == (1,)
