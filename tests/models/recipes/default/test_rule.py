"""The default recipe on a signal that changes, and an arm that is busy."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from emgd.drivers import SimulatedWearer, read_recording
from emgd.models import Label, LabelledSignal, Recognizer, adapt, replay, save_model, train
from emgd.models.evaluation.events import score_events
from tests.support.chunking import cuts
from tests.support.studies import CYCLE, changed, clips, performed, starts

LEVELS = {"light": (10,), "medium": (30,), "firm": (90,)}


def f1(model, signal, **options):
    return score_events(signal, replay(model, signal, **options), model.frontend.kind).f1


@functools.cache
def real(path):
    return LabelledSignal.of(read_recording(path))


@functools.cache
def real_model(path):
    return train([real(path)])


@functools.cache
def one_channel():
    return train([performed(list(LEVELS) * 4, gains=LEVELS, is_envelope=True)])


def test_an_envelope_whose_gain_was_halved_is_followed_unless_that_is_switched_off(tmp_path):
    signal = performed(list(LEVELS) * 2, gains=LEVELS, is_envelope=True, seed=1)
    halved, model = changed(signal, lambda x: 0.45 * x), one_channel()
    save_model(model, tmp_path / "before.emgd")
    assert starts(replay(model, halved)) == list(LEVELS) * 2
    assert starts(replay(model, halved, adaptive=False)) != list(LEVELS) * 2
    save_model(model, tmp_path / "after.emgd")
    assert (tmp_path / "before.emgd").read_bytes() == (tmp_path / "after.emgd").read_bytes()


@settings(max_examples=5)
@given(places=cuts(2000))
def test_chunking_changes_nothing_that_is_followed(places):
    samples = 0.5 * performed(LEVELS, gains=LEVELS, is_envelope=True, seed=1).samples
    recognizer = Recognizer(one_channel())
    events = [event for piece in np.split(samples, places) for event in recognizer.process(piece)]
    assert events == Recognizer(one_channel()).process(samples) != []


def test_a_slow_drift_of_an_envelopes_rest_starts_nothing():
    grips = performed(["grip"] * 6, gains={"grip": (30,)}, is_envelope=True)
    model = train([grips], one_gesture=True)
    rest = performed([], gains=LEVELS, is_envelope=True, lead_s=30)
    drifting = changed(rest, lambda x: x + np.linspace(0, 4, len(x))[:, None])
    assert starts(replay(model, drifting)) == []


@pytest.mark.parametrize("dip_s", [0.05, 0.2, 0.4])
def test_a_brief_dip_of_an_envelope_is_not_taken_for_a_lower_gain(dip_s):
    signal = performed(["light", "medium"], gains=LEVELS, is_envelope=True, seed=1)
    signal.samples[200 : 200 + round(dip_s * signal.rate_hz)] *= 0.4
    assert starts(replay(one_channel(), signal)) == ["light", "medium"]


def test_a_switch_takes_faint_twitches_unless_taught_to_ignore_them():
    def made(name, gain, **more):
        return performed([name] * 8, gains={name: (gain,)}, is_envelope=True, **more)

    grips, twitches = made("grip", 30), made("twitch", 6, hold_s=0.3, seed=1)
    fidgets = replace(made("twitch", 6, hold_s=0.3), labels=(Label("ignore", 1, 15),))
    assert len(starts(replay(train([grips], one_gesture=True), twitches))) == 8
    taught = train([grips, fidgets], one_gesture=True)
    assert starts(replay(taught, twitches)) == []
    assert starts(replay(taught, made("grip", 15, seed=1))) == ["grip"] * 8


def test_a_faint_board_is_read_by_its_ripple():
    def faint(seed):
        signal = performed(["grip"] * 8, gains={"grip": (6,)}, colour=0, seed=seed)
        return changed(signal, lambda x: 500 + x)

    model = train([faint(0)], kind="envelope", one_gesture=True)
    assert starts(replay(model, faint(1))) == ["grip"] * 8


@pytest.mark.parametrize("rate_hz", [10, 25, 100])
def test_a_slow_envelope_holds_for_as_long_as_the_wearer_does(rate_hz):
    def made(names, **more):
        return performed(names, rate_hz=rate_hz, is_envelope=True, **more)

    start, end = replay(train([made(CYCLE * 4)]), made(["open"], hold_s=6, seed=1))
    assert start.gesture == "open"
    assert 2 <= start.sample / rate_hz < 2.5
    assert 7.9 <= end.sample / rate_hz < 8.5


@pytest.mark.parametrize("names", [CYCLE * 2, (*CYCLE, "rest") * 2])
def test_clips_from_the_middle_of_holds_teach_whole_gestures(names):
    assert starts(replay(train(clips(names)), performed(CYCLE, seed=9))) == list(CYCLE)


def test_contractions_in_vain_bring_advice_until_one_is_recognized():
    recognizer = Recognizer(train([performed()]))
    strange = {"other": (3, 3, 3, 90)}
    assert recognizer.process(performed(["other"] * 2, gains=strange).samples) == []
    assert recognizer.advice is None
    assert recognizer.process(performed(["other"] * 2, gains=strange).samples) == []
    assert "calibrate --short" in recognizer.advice
    assert starts(recognizer.process(performed(["fist"]).samples)) == ["fist"]
    assert recognizer.advice is None


def test_the_simulated_wearers_daily_activity_is_learned_as_nothing():
    wearer = SimulatedWearer()
    model = train([LabelledSignal.of(wearer.record(CYCLE))])
    taught = adapt(model, [LabelledSignal.of(wearer.record_daily_activity(30))])
    assert starts(replay(taught, LabelledSignal.of(wearer.record_daily_activity(20)))) == []
    cued = LabelledSignal.of(wearer.record(CYCLE, 1))
    assert starts(replay(taught, cued)) == [label.name for label in cued.labels]


def test_real_taps_are_recognized(data_folder):
    model = real_model(data_folder / "taps/sub-01_ses-1_run-1.edf")
    assert f1(model, real(data_folder / "taps/sub-01_ses-1_run-2.edf")) >= 90


@pytest.mark.parametrize(
    ("move", "word"),
    [(lambda x: x[:, ::-1], "mirrored"), (lambda x: np.roll(x, 3, axis=1), "turned")],
)
def test_a_misplaced_band_is_noticed_and_adapted_to(data_folder, move, word):
    model = real_model(data_folder / "taps/sub-01_ses-1_run-1.edf")
    today = changed(real(data_folder / "taps/sub-01_ses-1_run-2.edf"), move)
    n_cycle = round(today.labels[8].end_s * today.rate_hz)
    recognizer = Recognizer(model)
    recognizer.process(today.samples[:n_cycle])
    assert word in recognizer.advice
    assert starts(recognizer.process(today.samples[n_cycle : 3 * n_cycle])) == []
    short = LabelledSignal(today.samples[:n_cycle], today.rate_hz, today.labels[:9])
    assert f1(adapt(model, [short]), today) > 90


def test_daily_life_leaves_the_next_gestures_as_well_recognized(wild_folder):
    model = real_model(wild_folder / "daily/sub-03_ses-1_run-1.edf")
    gestures = real(wild_folder / "daily/sub-03_ses-1_run-2.edf")
    tasks = [real(path).samples for path in sorted(wild_folder.glob("daily/sub-03_task-?????.edf"))]
    life_s = sum(map(len, tasks)) / gestures.rate_hz
    labels = [Label(name, life_s + onset_s, span_s) for name, onset_s, span_s in gestures.labels]
    after = LabelledSignal(np.concatenate([*tasks, gestures.samples]), gestures.rate_hz, labels)
    events = [e for e in replay(model, after) if e.sample / after.rate_hz > life_s]
    assert score_events(after, events, "raw").f1 > f1(model, gestures) - 2
