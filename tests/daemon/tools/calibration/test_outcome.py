import pytest

from emgd.daemon.tools.calibration.outcome import judge
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.held_out import HeldOut


@pytest.mark.parametrize(
    ("n_right", "weak", "is_good"),
    [
        ((4, 4, 4), (), True),
        ((4, 3, 3), (), True),
        ((3, 3, 3), (), False),
        ((4, 4, 2), ("c",), False),
    ],
)
def test_a_model_needs_a_good_score_overall_and_for_each_gesture(n_right, weak, is_good):
    counts = [
        [n * (row == column) for column in range(3)] + [4 - n] for row, n in enumerate(n_right)
    ]
    confusion = Confusion(("a", "b", "c"), counts)
    headline, *verdict = judge(HeldOut(confusion, accuracy=confusion.recall))
    assert verdict == [weak, is_good]
    assert f"{sum(n_right)} of 12" in headline


def test_an_unchecked_model_is_not_good():
    assert judge(HeldOut(reason="too few")) == (
        "The model could not be checked: too few",
        (),
        False,
    )
