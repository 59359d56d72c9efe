import pytest

from emgd.models.recipes.catalog import make_recipe
from emgd.models.recognizer import Recognizer, replay
from emgd.models.training import train
from tests.support.studies import CYCLE, GAINS, performed, starts


@pytest.fixture(scope="module")
def model():
    return train([performed()], make_recipe("transient", segmenter={"part": "standard"}))


def test_follows_a_direct_change_of_gesture_and_releases_at_rest(model):
    events = list(replay(model, performed(CYCLE, hold_s=3, rest_s=0, seed=1)))
    assert starts(events) == list(CYCLE)
    assert 11 < events[-1].sample / 200 < 11.5


def test_more_caution_starts_later(model):
    signal = performed(["fist"], seed=1)
    quick, usual, careful = (next(replay(model, signal, c)).sample for c in (0, 0.5, 1))
    assert quick < usual < careful


def test_strength_follows_effort(model):
    strengths = []
    for effort in (0.7, 1.0):
        signal = performed(["open"], gains={"open": [effort * g for g in GAINS["open"]]}, seed=1)
        recognizer = Recognizer(model)
        recognizer.process(signal.samples[:660])
        strengths.append(recognizer.decision.strength)
    assert 0 < strengths[0] < strengths[1] <= 1
