import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.models.errors import ModelError
from emgd.models.labelled import Label
from emgd.models.model_file import load_model, save_model
from emgd.models.recipes.catalog import make_recipe, recipe_of
from emgd.models.recipes.published.recipe import describe
from emgd.models.recipes.training_set import gather
from emgd.models.recognizer import Recognizer, replay
from emgd.models.training import train
from tests.support.studies import CYCLE, performed, starts

NAMES = ("envelope", "thumb", "transient")
UNSEEN = performed(CYCLE * 2, seed=1)


@pytest.fixture(scope="module", params=NAMES)
def model(request):
    return train([performed()], request.param)


def test_recognizes_unseen_repetitions_after_saving_and_loading(model, tmp_path):
    save_model(model, tmp_path / "model.emgd")
    loaded = load_model(tmp_path / "model.emgd")
    events = list(replay(loaded, UNSEEN))
    assert starts(events) == list(CYCLE * 2)
    assert events == list(replay(model, UNSEEN))
    assert recipe_of(loaded) == make_recipe(model.recipe)
    onsets_s = [event.onset_sample / 200 for event in events if event.kind == "start"]
    np.testing.assert_allclose(onsets_s, [label.onset_s for label in UNSEEN.labels], atol=0.2)


@settings(max_examples=5)
@given(st.lists(st.integers(0, 2000), max_size=40))
def test_chunking_changes_no_event(model, cuts):
    samples, recognizer = UNSEEN.samples[:2000], Recognizer(model)
    events = [e for chunk in np.split(samples, sorted(cuts)) for e in recognizer.process(chunk)]
    assert events == Recognizer(model).process(samples) != []


@pytest.mark.parametrize("name", NAMES)
def test_a_filter_that_rings_on_mains_hum_at_the_start_gives_no_event(name):
    def humming(signal):
        hum = 200 * np.sin(2 * np.pi * 50 * np.arange(len(signal.samples)) / 1000)
        return dataclasses.replace(signal, samples=signal.samples + 5000 + hum[:, None])

    model = train([humming(performed(rate_hz=1000.0, hold_s=0.6))], name, kind="raw")
    assert model.frontend.mains_hz == 50
    assert list(replay(model, humming(performed((), rate_hz=1000.0, lead_s=3.0)))) == []


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("rate_hz", "n_channels", "is_envelope"),
    [(20.0, 1, True), (500.0, 2, True), (2000.0, 1, False)],
)
def test_runs_at_any_rate_and_channel_count(name, rate_hz, n_channels, is_envelope):
    gains = {"soft": (8,) * n_channels, "hard": (25,) * n_channels}
    layout = {"gains": gains, "rate_hz": rate_hz, "is_envelope": is_envelope, "hold_s": 2.0}
    # The transient part would hold as much rest as gesture, which one channel cannot afford.
    changes = {"segmenter": {"before_s": 0}} if name == "transient" else {}
    if name == "thumb":  # here its other features are only noise
        changes = {"features": ["rms"]}
    model = train([performed(("soft", "hard") * 6, **layout)], make_recipe(name, **changes))
    assert starts(replay(model, performed(("hard", "soft"), seed=1, **layout)))[:2] == [
        "hard",
        "soft",
    ]


@pytest.mark.parametrize(
    ("segmenter", "classifier"),
    [
        *(("five-thresholds", "knn"), ("five-thresholds", "lda")),
        *(("moving-average", "weighted-knn"), ("windows", "svm"), ("windows", "grnn")),
    ],
)
def test_parts_can_be_exchanged(segmenter, classifier, tmp_path):
    recipe = make_recipe("thumb", segmenter=segmenter, classifier=classifier, features=["wl"])
    save_model(train([performed()], recipe, channels=[1, 2, 3]), tmp_path / "model.emgd")
    model = load_model(tmp_path / "model.emgd")
    assert recipe_of(model) == recipe
    assert starts(replay(model, UNSEEN)) == list(CYCLE * 2)


@pytest.mark.parametrize("name", ["envelope", "thumb"])
def test_training_describes_the_very_segments_that_the_recognizer_sees(name):
    recipe, training = make_recipe(name, classifier="grnn"), gather([performed()])
    model = recipe.fit(training)
    examples = describe(recipe.cutter(training).cut([UNSEEN]), model.rule.features, model.gestures)
    events = list(replay(model, UNSEEN))
    expected = model.rule.predictor.predict(examples.features)[1]
    np.testing.assert_allclose([event.confidence for event in events[::2]], expected, rtol=1e-12)
    assert [event.sample for event in events[::2]] == [event.sample for event in events[1::2]]


def test_the_envelope_recipe_has_fifteen_features_and_drops_one():
    signal = performed(gains={"a": (5,), "b": (20,)}, names="ab" * 5, is_envelope=True, hold_s=3.0)
    model = train([signal], make_recipe("envelope", components=0))
    assert model.rule.predictor.projection.matrix.shape == (15, 14)
    assert len(model.filter_sections) == 0
    assert model.gate.close_energy < model.gate.open_energy
    assert model.rule.limits.min_samples == 100
    assert model.rule.limits.max_samples > 600


def test_thresholds_that_are_given_are_not_learned():
    levels = {"open_energy": 9, "close_energy": 7, "min_s": 1, "max_s": 1.2, "min_energy": 11}
    model = train([performed()], make_recipe("envelope", segmenter=levels))
    assert (model.gate.open_energy, model.gate.close_energy) == (9, 7)
    limits = model.rule.limits
    assert (limits.min_samples, limits.max_samples, limits.min_energy) == (200, 240, 11)


@pytest.mark.parametrize(
    ("part", "first_s", "stop_s"),
    [("transient", 8, 12), ("stationary", 13, 19), ("standard", 12, 22)],
)
def test_the_parts_of_the_published_cycle(part, first_s, stop_s):
    signal = performed(CYCLE[:2], hold_s=12, rest_s=10, lead_s=10)
    cutter = make_recipe("transient", segmenter={"part": part}).cutter(gather([signal]))
    windows, filtered = cutter.training_cuts[0].segments, cutter.recordings[0].samples
    np.testing.assert_array_equal(windows[0].T, filtered[200 * first_s :][:60])
    np.testing.assert_array_equal(windows[-1].T, filtered[: 200 * stop_s][-60:])
    assert len(windows) == 10 * (stop_s - first_s) - 2


def test_the_transient_part_takes_nothing_from_the_gesture_before():
    cutter = make_recipe("transient").cutter(gather([performed(CYCLE, hold_s=3, rest_s=0)]))
    assert [len(cut.segments) for cut in cutter.training_cuts] == [38, 18, 18]


@pytest.mark.parametrize("name", NAMES)
def test_a_repetition_in_a_gap_is_not_learned_from(name):
    signal = dataclasses.replace(performed(), gaps=((0.0, 4.0),))
    assert len(make_recipe(name).cutter(gather([signal])).training_cuts) == 11


@pytest.mark.parametrize("name", NAMES)
def test_flat_channels_and_labels_with_no_duration_are_explained(name):
    signal = performed()
    flat = dataclasses.replace(signal, samples=0 * signal.samples)
    marks = dataclasses.replace(signal, labels=tuple(Label(*x[:2], 0.0) for x in signal.labels))
    for useless, message in ((flat, "every channel is flat"), (marks, "the labels mark no signal")):
        with pytest.raises(ModelError, match=message):
            train([useless], name, channels=[1, 2])


@pytest.mark.parametrize(
    ("name", "changes", "layout", "message"),
    [
        ("transient", {}, {"rate_hz": 5.0, "is_envelope": True}, "too few samples at 5 Hz"),
        ("transient", {"segmenter": {"part": "stationary"}}, {"hold_s": 0.4}, "long enough"),
        ("envelope", {"features": ["rms"]}, {}, "leaves none"),
        ("envelope", {"segmenter": {"min_s": 9}}, {}, "min_s below"),
        ("envelope", {"segmenter": {"open_energy": 1, "close_energy": 2}}, {}, "Lower it"),
        ("thumb", {"classifier": "lda"}, {"names": CYCLE}, "more repetitions"),
    ],
)
def test_says_why_it_cannot_train(name, changes, layout, message):
    with pytest.raises(ModelError, match=message):
        train([performed(**layout)], make_recipe(name, **changes))


def test_running_a_model_never_imports_scikit_learn(tmp_path):
    for name, classifier in zip(NAMES, ("weighted-knn", "svm", "lda"), strict=True):
        model = train([performed()], make_recipe(name, classifier=classifier))
        save_model(model, tmp_path / f"{name}.emgd")
    np.save(tmp_path / "samples.npy", UNSEEN.samples)
    script = """
import pathlib, sys, numpy
import emgd.models.recipes.catalog
from emgd.models.model_file import load_model
from emgd.models.recognizer import Recognizer
for path in pathlib.Path().glob("*.emgd"):
    print(len(Recognizer(load_model(path)).process(numpy.load("samples.npy"))))
print("sklearn" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["12", "12", "12", "False"]
