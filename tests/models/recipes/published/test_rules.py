import tracemalloc

import numpy as np
import pytest

from emgd.models.evaluation.splits import cut
from emgd.models.recipes.catalog import make_recipe
from emgd.models.recognizer import Recognizer, replay
from emgd.models.training import train
from tests.support.studies import CYCLE, GAINS, performed, starts


@pytest.fixture(scope="module")
def models():
    return {name: train([performed()], name) for name in ("envelope", "thumb")}


@pytest.mark.parametrize(("hold_s", "expected"), [(0.2, []), (1.0, ["open"]), (4.0, [])])
def test_only_a_segment_of_valid_duration_is_a_gesture(hold_s, expected):
    model = train([performed()], make_recipe("envelope", features=["rms"], drop_features=0))
    assert starts(replay(model, performed(["open"], hold_s=hold_s, seed=1))) == expected


def test_a_segment_below_the_fifth_threshold_is_noise():
    weak = performed(["open"], gains={"open": np.array(GAINS["open"]) / 2}, seed=1)
    for least, n_events in ((0, 2), (150, 0)):
        recipe = make_recipe("envelope", segmenter={"open_energy": 5, "min_energy": least})
        assert len(list(replay(train([performed()], recipe), weak))) == n_events


def test_the_thumb_recipe_reports_a_long_hold_once(models):
    assert starts(replay(models["thumb"], performed(["fist"], hold_s=12, seed=1))) == ["fist"]


@pytest.mark.parametrize("name", ["envelope", "thumb"])
def test_a_segment_that_began_unseen_is_not_judged(models, name):
    signal = cut(performed(["fist", "open"], seed=1), 2.0, 9.0)
    assert starts(replay(models[name], signal)) == ["open"]


@pytest.mark.parametrize("name", ["envelope", "thumb"])
def test_a_segment_that_never_closes_takes_bounded_memory(models, name):
    decider, random = models[name].rule.start(0.5, adaptive=True), np.random.default_rng(0)
    tracemalloc.start()
    try:
        for _ in range(3000):  # a minute, which would be 700 kB
            decider.step(30 * random.normal(size=(4, 4)), np.ones(4, bool), may_learn=True)
        n_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert n_bytes < 150_000


def test_high_caution_rejects_a_doubtful_segment(models):
    between = performed(["x"], gains={"x": (3, 20, 20, 12)}, seed=1)
    assert len(starts(replay(models["thumb"], between, caution=0.5))) == 1
    assert starts(replay(models["thumb"], between, caution=1.0)) == []


@pytest.fixture(scope="module")
def windows():
    return train([performed()], make_recipe("transient", segmenter={"part": "standard"}))


def test_follows_a_direct_change_of_gesture_and_releases_at_rest(windows):
    events = list(replay(windows, performed(CYCLE, hold_s=3, rest_s=0, seed=1)))
    assert starts(events) == list(CYCLE)
    assert 11 < events[-1].sample / 200 < 11.5


def test_more_caution_starts_later(windows):
    signal = performed(["fist"], seed=1)
    quick, usual, careful = (next(replay(windows, signal, c)).sample for c in (0, 0.5, 1))
    assert quick < usual < careful


def test_strength_follows_effort(windows):
    strengths = []
    for effort in (0.7, 1.0):
        signal = performed(["open"], gains={"open": [effort * g for g in GAINS["open"]]}, seed=1)
        recognizer = Recognizer(windows)
        recognizer.process(signal.samples[:660])
        strengths.append(recognizer.decision.strength)
    assert 0 < strengths[0] < strengths[1] <= 1
