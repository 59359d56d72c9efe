import dataclasses

import numpy as np
import pytest

from emgd.models.errors import ModelError
from emgd.models.evaluation.evaluate import RecipeVariant, Setup, evaluate, score_variants
from emgd.models.evaluation.papers import compare_envelope, compare_thumb, compare_transient
from emgd.models.evaluation.splits import given_split, split
from emgd.models.recipes.catalog import RECIPES, make_recipe
from tests.support.studies import CYCLE, GAINS, performed

CLOSE = {"fist": (10, 9, 9), "open": (9, 10, 9), "pinch": (9, 9, 10)}


@pytest.mark.parametrize(
    ("name", "unit", "total"),
    [("default", "repetition", 6), ("thumb", "segment", 6), ("transient", "window", 33 + 5 * 28)],
)
def test_accuracy_is_counted_as_the_recipes_paper_does(name, unit, total):
    folds = given_split([performed()], [performed(CYCLE * 2, seed=1)])
    evaluation = evaluate(folds, make_recipe(name))
    assert (evaluation.unit, evaluation.confusion.total) == (unit, total)
    assert evaluation.events.f1 > 80
    assert evaluation.spread["accuracy"].sd is None


@pytest.mark.parametrize("name", ["envelope", "thumb", "transient"])
def test_labels_that_mean_nothing_score_chance(name):
    """Each repetition is unlike every other, so any leak of its windows would be learned."""
    random = np.random.default_rng(0)
    signal = performed(range(60), gains={i: 3 ** random.uniform(1, 4, 6) for i in range(60)})
    labels = tuple(label._replace(name=CYCLE[label.name % 3]) for label in signal.labels)
    changes = {"segmenter": {"part": "standard"}} if name == "transient" else {}
    recipe = make_recipe(name, classifier={"name": "knn", "k": 1}, **changes)
    folds = split([dataclasses.replace(signal, labels=labels)], "repetition", 3)
    assert evaluate(folds, recipe).confusion.accuracy < 50


@pytest.mark.parametrize("name", RECIPES)
def test_one_test_file_has_no_effect_on_the_answers_for_another(name):
    train, test = [performed(gains=CLOSE)], performed(gains=CLOSE, seed=1)
    loud = dataclasses.replace(test, samples=500 * test.samples + 900)
    alone, with_loud, only_loud = (
        np.array(evaluate(given_split(train, files), make_recipe(name)).confusion.counts)
        for files in ([test], [test, loud], [loud])
    )
    np.testing.assert_array_equal(with_loud, alone + only_loud)


def test_a_gesture_that_training_never_saw_counts_as_wrong():
    test = performed(["fist", "wave"], gains={**GAINS, "wave": GAINS["open"]}, seed=1)
    confusion = evaluate(given_split([performed()], [test]), make_recipe("thumb")).confusion
    assert confusion.recall == {"fist": 100, "open": None, "pinch": None, "wave": 0}


def test_an_error_in_a_fold_names_it():
    signals = [performed(name="sub-1"), performed(["fist"] * 3, name="sub-2")]
    with pytest.raises(ModelError, match="in training for sub-1: sub-2: the only gesture"):
        evaluate(split(signals, "subject"), make_recipe("thumb"))


def test_variants_that_share_features_score_as_they_do_alone():
    folds = split([performed(gains=CLOSE)], "repetition", 2)
    variants = [
        RecipeVariant(make_recipe("transient")),
        RecipeVariant(make_recipe("transient", classifier="knn")),
        RecipeVariant(make_recipe("transient", features=["ar"])),
        RecipeVariant(make_recipe("transient", features=["ar"]), (1, 3)),
        RecipeVariant(make_recipe("envelope"), (1, 3)),
        RecipeVariant(make_recipe("default"), (1, 3)),
    ]
    scores = score_variants(variants, folds, Setup(), "")
    alone = [evaluate(folds, recipe, Setup(channels)).confusion for recipe, channels in variants]
    assert [score.confusion for score in scores] == alone


def test_the_envelope_table_is_classifier_by_dimensions():
    signals = [performed(gains=CLOSE)]
    (grid,) = compare_envelope(signals, make_recipe("envelope"), Setup())
    assert list(grid.rows) == [("14 features",), ("2 components",)]
    assert grid.columns == ["knn", "weighted-knn", "svm"]
    cell = make_recipe("envelope", components=0, classifier="weighted-knn")
    expected = evaluate(split(signals, "repetition", 2), cell).confusion.accuracy
    assert grid.rows["14 features",][1] == expected


def test_the_thumb_tables_rank_amplitude_first_where_only_amplitude_differs():
    everything, removals, ranking = compare_thumb(
        [performed(CYCLE * 8, colour=0)], make_recipe("thumb"), Setup(), max_folds=3
    )
    assert everything.columns == ["svm", "grnn"]
    assert min(everything.rows["all",]) > 70
    assert [chosen for _, chosen in removals.rows].count("yes") == 1
    assert set(next(iter(ranking.rows))[1].split(" + ")) <= {"mav", "wl", "rms"}
    assert list(ranking.rows)[-1][1] == "ssc + ar + rms"


def test_the_transient_tables_skip_a_split_that_the_files_do_not_allow():
    signals = [performed(CYCLE * 2, seed=seed, name=f"sub-{seed}") for seed in (1, 2)]
    within, sessions, people = compare_transient(signals, make_recipe("transient"), Setup())
    assert len(within.rows) == len(people.rows) == 15
    assert people.rows["standard", "rms"] == [100, 100, 100]
    assert (sessions.rows, "has none" in sessions.note) == ({}, True)
    with pytest.raises(ModelError, match="has none"):
        compare_transient(signals, make_recipe("transient"), Setup(), "session")
