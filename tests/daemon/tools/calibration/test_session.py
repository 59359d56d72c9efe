import dataclasses
import re
import shutil
from collections import Counter

import msgspec
import numpy as np
import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.calibration.outcome import fit, withhold
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.session import Session, true_rate_hz
from emgd.drivers.recordings.read import read_recording
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.models.errors import ModelError
from emgd.models.labelled import IGNORE
from emgd.models.model_file import load_model
from emgd.models.recipes.catalog import make_recipe
from emgd.models.recipes.options import RecipeOptions
from tests.support.calibrating import Pupil, empty_batch, make_status

PLAN = Plan(("fist", "x/../../öffnen"), repetitions=2, has_movement=False)
WHOLE = {"fist": 2, "x/../../öffnen": 2}
OPTIONS = RecipeOptions(make_recipe(), None, None, None)


@pytest.fixture
def sit(tmp_path, stream_name):
    def sit(pupil, plan=PLAN, **more):
        return Session(stream_name, plan, pupil.status, tmp_path / "here", **more)

    return sit


def finish(pupil, session, **how):
    return pupil.run(session.sequencer, take=session.take, **how)


def cues_in(*paths):
    return Counter(label.name for path in paths for label in read_recording(path).labels)


def assert_rest_is_rest(path):
    """No effort lies outside the labels: neither the squeeze, nor a repetition cut short."""
    recording = read_recording(path)
    times_s = np.arange(len(recording.samples)) / recording.rate_hz
    swing = np.abs(recording.samples - np.median(recording.samples, axis=0)).max(axis=1)
    is_rest = np.ones(len(swing), bool)
    for name, onset_s, duration_s in recording.labels:
        is_inside = (times_s >= onset_s) & (times_s < onset_s + duration_s + 0.8)
        assert name == IGNORE or swing[is_inside].max() > 400
        is_rest &= ~is_inside
    assert swing[is_rest].max() < 100


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        (lambda pupil: empty_batch(None), "the daemon is gone"),
        (lambda pupil: empty_batch(make_status(detail="Plug it in")), "Plug it in. Nothing is"),
        (lambda pupil: pupil.batch("fist", 0.5) and pupil.batch("fist"), "samples were lost"),
        (lambda pupil: pupil.batch("fist", 1.5), "the display fell behind"),
        (
            lambda pupil: dataclasses.replace(pupil.batch("fist"), status=make_status(rate_hz=500)),
            "the signal's rate or channels changed",
        ),
    ],
)
def test_trouble_in_mid_gesture_pauses_and_loses_nothing(sit, tmp_path, trouble, reason):
    pupil = Pupil()
    with sit(pupil) as session:
        finish(pupil, session, until=lambda: session.n_saved and session.sequencer.cue == "fist")
        session.take(pupil.batch("fist", 0.6))
        session.take(trouble(pupil))
        assert session.sequencer.prompt().hint.lower().startswith(reason.lower())
        finish(pupil, session)
    (path,) = (file for file in tmp_path.rglob("*") if file.is_file())
    assert session.recordings == [path]
    assert cues_in(path) == WHOLE
    assert_rest_is_rest(path)


def test_an_activity_goes_on_through_lost_samples_and_a_hidden_page(sit):
    pupil, plan = Pupil(SimulatedWearer(2, 200.0)), Plan(("fist",), repetitions=2)
    with sit(pupil, plan) as session:
        finish(pupil, session, until=lambda: session.sequencer.cue == IGNORE)
        while session.sequencer.cue:
            pupil.batch(IGNORE, 0.3)
            for _ in range(40):
                session.take(pupil.batch(IGNORE), is_watched=not session.sequencer.cue)
        finish(pupil, session, until=lambda: session.n_saved == 3)
    recording = read_recording(session.recordings[0])
    pieces = [label for label in recording.labels if label.name == IGNORE]
    assert len(pieces) > 3
    assert sum(label.duration_s for label in pieces) == pytest.approx(21, abs=0.1)
    assert len(recording.gaps) >= len(pieces) - 1
    with sit(pupil, plan, earlier=session.recordings) as resumed:
        assert (resumed.n_saved, resumed.n_wanted) == (3, 5)


def test_a_killed_calibration_goes_on_from_its_file(sit, tmp_path):
    pupil = Pupil()
    with sit(pupil) as first:
        finish(pupil, first, until=lambda: first.n_saved == 3 and first.sequencer.cue)
        first.take(pupil.batch(first.sequencer.cue, 0.9))
        left_behind = shutil.copy(first.recordings[0], tmp_path / "killed.edf")
    assert_rest_is_rest(left_behind)
    with sit(pupil, earlier=[left_behind]) as second:
        assert second.summary().startswith("3 of 4 repetitions are saved in")
        finish(pupil, second)
    assert cues_in(*second.recordings) == WHOLE
    assert fit(second.job(OPTIONS)).is_good

    with pytest.raises(UsageError, match="öffnen, which this calibration lacks"):
        sit(pupil, Plan(("fist", "open")), earlier=[left_behind])
    with pytest.raises(UsageError, match="16 channels at 1000 Hz, but the device sends 8 at 200"):
        sit(Pupil(SimulatedWearer(8, 200.0)), earlier=[left_behind])


def calibrated(sit, plan, obeys=lambda cue: cue, **status):
    pupil = Pupil(SimulatedWearer(8, 200.0), obeys, wake=plan.wake)
    pupil.status = msgspec.structs.replace(pupil.status, **status)
    with sit(pupil, plan) as session:
        finish(pupil, session)
    return fit(session.job(OPTIONS))


def test_a_model_that_fires_in_everyday_movement_is_held_back_and_the_gesture_named(sit):
    """The wearer rests through the movement, but for one fist that training cannot foresee."""
    pupil = Pupil(SimulatedWearer(8, 200.0), lambda cue: None if cue == IGNORE else cue)
    with sit(pupil, Plan(("fist", "open"))) as session:
        finish(pupil, session, until=lambda: session.n_saved == 9 and session.sequencer.cue)
        for cue in [IGNORE] * 20 + ["fist"] * 20:
            session.take(pupil.batch(cue))
        finish(pupil, session)
    outcome = fit(session.job(OPTIONS))
    assert (outcome.is_good, outcome.weak) == (False, ())
    assert re.search(r"1 false start in 6\d s of everyday movement", outcome.headline)
    (trouble,) = outcome.held_out.firing
    assert trouble.finding == "fist started once in everyday movement"
    assert "--caution" in trouble.advice
    assert "fist would fire" in withhold(outcome).message


def test_a_wake_gesture_is_calibrated_on_a_locked_daemon_at_its_caution(sit):
    plan = Plan(("fist", "open", "snap"), wake="snap")
    outcome = calibrated(sit, plan, locked=True, caution=0.4)
    assert outcome.is_good, outcome.headline
    assert "at caution 0.4" in outcome.method
    assert outcome.held_out.accuracy["snap"] >= 75
    assert load_model(outcome.model).wake_gesture == "snap"


def test_a_switch_with_no_everyday_movement_is_good_but_said_to_be_untested(sit):
    outcome = calibrated(sit, Plan(("fist",), has_movement=False))
    assert outcome.is_good
    assert "false starts were not measured" in outcome.notes[0]


def test_stopping_before_the_first_repetition_leaves_no_file(sit, tmp_path):
    with sit(Pupil()) as session:
        pass
    assert session.summary() == "No repetition was recorded yet."
    assert not list(tmp_path.rglob("*.edf"))


@pytest.mark.parametrize("is_mended_later", [False, True])
def test_a_dead_electrode_is_left_out_of_the_model(sit, is_mended_later):
    pupil = Pupil(SimulatedWearer(6, 200.0), spoil=lambda samples: samples[:, 2].fill(2048))
    with sit(pupil) as session:
        finish(pupil, session)
        session.sequencer.answer("go-on")
        finish(pupil, session, until=lambda: is_mended_later and session.n_saved == 3)
    if is_mended_later:
        pupil.spoil = lambda samples: None
        with sit(pupil, earlier=session.recordings) as session:
            finish(pupil, session)
    assert load_model(fit(session.job(OPTIONS)).model).frontend.channels == (1, 2, 4, 5, 6)


def test_the_short_form_adapts_to_a_turned_band(sit):
    pupil = Pupil(SimulatedWearer(8, 200.0))
    with sit(pupil) as session:
        finish(pupil, session)
    present = load_model(fit(session.job(OPTIONS)).model)

    pupil.spoil = lambda samples: np.copyto(samples, np.roll(samples, 3, axis=1))
    with sit(pupil, Plan(present.gestures, is_short=True), present=present) as session:
        finish(pupil, session)
    outcome = fit(session.job(OPTIONS))
    assert outcome.headline == "Calibrated: 2 of 2 repetitions recognized"
    assert "none is left to hold out" in outcome.method

    with pytest.raises(ModelError, match="has 4 channels, but the model expects 8"):
        sit(Pupil(SimulatedWearer(4, 200.0)), present=present)


@pytest.mark.parametrize(("measured_hz", "rate_hz"), [(None, 1000), (1001.3, 1000), (871.4, 871)])
def test_a_device_far_from_its_nominal_rate_is_recorded_at_its_true_one(measured_hz, rate_hz):
    assert true_rate_hz(make_status(measured_rate_hz=measured_hz)) == rate_hz
