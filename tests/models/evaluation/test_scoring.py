from dataclasses import replace

import pytest

from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.models.errors import ModelError
from emgd.models.evaluation.scoring import score_recordings
from emgd.models.labelled import Label, LabelledSignal
from emgd.models.training import train


@pytest.fixture(scope="module")
def worn():
    """A model with a wake gesture, and a new recording of three rounds."""
    wearer = SimulatedWearer(8, 200.0)
    lesson, test = (
        LabelledSignal.of(wearer.record(["fist", "open"], n, rest_s=2, wake="snap")) for n in (8, 3)
    )
    return train([lesson], wake="snap"), test


def test_gestures_are_scored_whatever_the_lock_and_the_wake_gesture_by_its_toggles(worn):
    model, test = worn
    score = score_recordings(model, [replace(test, locks=((0.0, True),))])
    assert score.confusion.recall == {"fist": 100, "open": 100, "snap": 100}
    assert (score.gestures.f1, len(score.gestures.answers)) == (100, 6)
    assert (score.toggles.f1, len(score.toggles.answers)) == (100, 3)
    assert (score.gestures.idle_s, score.false_starts) == (0, {})


@pytest.mark.parametrize("is_labelled", [False, True])
def test_whatever_fires_in_daily_life_is_false(worn, is_labelled):
    model, test = worn
    day = replace(test, labels=(Label("ignore", 0, test.duration_s),) * is_labelled)
    score = score_recordings(model, [day])
    assert score.false_starts == {"fist": 3, "open": 3, "snap": 3}
    assert score.gestures.idle_s == test.duration_s
    names = [label.name for label in test.labels]
    unlocked = [x for at, x in enumerate(names) if x != "snap" and names[:at].count("snap") % 2]
    assert score.trials[0].n_past_lock == len(unlocked)


def test_a_model_that_does_not_fit_is_refused_without_a_list_of_every_file(worn):
    model, test = worn
    with pytest.raises(ModelError, match="has 4 channels, but the model expects 8"):
        score_recordings(model, [test, replace(test, samples=test.samples[:, :4])])
    others = [replace(test, labels=[("wave", 1, 1)], name=f"{n}.edf") for n in range(40)]
    with pytest.raises(ModelError, match="and 37 more: the labels are wave, but the model knows"):
        score_recordings(model, others)
