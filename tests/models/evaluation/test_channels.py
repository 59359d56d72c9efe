import dataclasses

import numpy as np
import pytest

from emgd.models.errors import ModelError
from emgd.models.evaluation.channels import (
    Activity,
    ChannelStudy,
    Removal,
    listed,
    measure_activity,
    rank_channels,
    study_channels,
)
from emgd.models.evaluation.evaluate import Setup
from emgd.models.recipes.catalog import make_recipe
from emgd.models.recipes.training_set import gather
from tests.support.studies import CYCLE, performed

# Channels 2 and 4 tell four gestures apart, and it takes both; 1 and 5 never stir.
CORNERS = {
    "a": (1, 10, 4, 10, 1),
    "b": (1, 30, 4, 10, 1),
    "c": (1, 10, 4, 30, 1),
    "d": (1, 30, 4, 30, 1),
}
RECIPE = make_recipe("thumb", features=["rms"])


def test_the_weights_are_the_papers():
    activities = [Activity("", "", turn, np.arange(16.0)) for turn in range(2)]
    redundancy = rank_channels(activities, tuple(range(1, 17)))
    np.testing.assert_allclose(redundancy.weights, np.arange(16, 0, -1) / 136)
    np.testing.assert_array_equal(redundancy.counts, 2 * np.eye(16))
    assert redundancy.rounds_by == "repetition"


def test_a_candidate_is_redundant_whoever_is_left_out():
    energies = {"sub-1": [1, 2, 3, 4], "sub-2": [2, 1, 4, 3]}
    activities = [Activity(who, who, 0, np.array(own)) for who, own in energies.items()]
    redundancy = rank_channels(activities, (2, 3, 5, 8))
    assert (redundancy.rounds_by, redundancy.candidates) == ("wearer", [(2, 3)])


@pytest.mark.parametrize("rest_s", [2.0, 0.0])
def test_a_noisy_channel_is_not_active_and_nor_is_a_flat_one(rest_s):
    signal = performed("abcd" * 2, gains=CORNERS, rest_s=rest_s)
    signal = dataclasses.replace(signal, samples=signal.samples * [500, 1, 1, 1, 0])
    ranking = rank_channels(measure_activity(gather([signal])), (1, 2, 3, 4, 5)).ranking
    assert ranking[:3] == [5, 1, 3]


def test_removes_the_idle_channels_and_keeps_those_it_needs():
    study = study_channels([performed("abcd" * 6, gains=CORNERS)], RECIPE)
    assert (study.recommended.remove, study.keep) == ((1, 3, 5), (2, 4))
    assert study.recommended.accuracy == {"svm": 100, "grnn": 100}
    assert study.n_tested == 8


@pytest.mark.parametrize("name", ["thumb", "default"])
def test_a_flat_channel_is_removed(name):
    signal = performed(gains={"fist": (30, 1, 3), "open": (3, 1, 30), "pinch": (30, 1, 30)})
    signal = dataclasses.replace(signal, samples=signal.samples * [1, 0, 1])
    assert 2 in study_channels([signal], make_recipe(name)).recommended.remove


def test_the_repetitions_set_aside_have_no_say_in_the_choice():
    signal = performed("abcd" * 6, gains=CORNERS)
    changed = signal.samples.copy()
    last_third = round(200 * signal.labels[16].onset_s)
    changed[last_third:] = changed[last_third:, [1, 0, 2, 4, 3]]
    usual, other = (
        study_channels([dataclasses.replace(signal, samples=samples)], RECIPE)
        for samples in (signal.samples, changed)
    )
    assert (other.redundancy, other.keep) == (usual.redundancy, usual.keep)
    assert other.recommended.accuracy["svm"] < 60


def test_the_other_classifier_must_confirm_the_largest_set():
    accuracies = {(): (90, 80), (1,): (85, 80), (1, 2): (89, 79), (1, 2, 3): (90, 78.9)}
    removals = [Removal(k, {"svm": a, "grnn": b}, {}, {}) for k, (a, b) in accuracies.items()]
    assert ChannelStudy(RECIPE, 1.0, None, removals, 0).recommended.remove == (1, 2)


def test_says_what_it_lacks():
    with pytest.raises(ModelError, match="'fist' has 2 of the 3 repetitions"):
        study_channels([performed(CYCLE * 2)], RECIPE)
    with pytest.raises(ModelError, match="only one channel"):
        study_channels([performed()], RECIPE, Setup(channels=[2]))


def test_channels_are_listed_in_short():
    assert [listed(one) for one in ((), (1, 2, 4, 5, 6, 9))] == ["none", "1,2,4-6,9"]
