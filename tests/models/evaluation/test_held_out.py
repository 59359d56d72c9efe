import msgspec
import pytest
from rich.console import Console

from emgd.daemon.tools.reports.held_out import print_held_out
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.held_out import HeldOut, check_held_out, score_model
from emgd.models.recipes.catalog import RECIPES, make_recipe
from emgd.models.recipes.training_set import gather
from emgd.models.training import train
from tests.support.studies import CYCLE, GAINS, clips, performed


def checked(signal, name="transient", **changes):
    return check_held_out([signal], make_recipe(name, **changes), gather([signal]).frontend)


def printed(result):
    console = Console(width=40, record=True)
    print_held_out(result, console)
    return console.export_text()


@pytest.mark.parametrize("name", RECIPES)
def test_distinct_gestures_pass_with_every_recipe(name):
    result = checked(performed([*CYCLE * 6, "ignore"]), name)
    assert result.confusion.total == 18
    assert result.confusion.accuracy > 80
    assert msgspec.json.decode(msgspec.json.encode(result), type=HeldOut) == result


def test_gestures_that_come_back_to_back_pass():
    assert checked(performed(rest_s=0, hold_s=3)).accuracy == dict.fromkeys(CYCLE, 100)


def test_twins_are_named_as_a_confused_pair():
    gains = {**GAINS, "[bold]twin": GAINS["fist"]}
    result = checked(performed([*CYCLE, "[bold]twin"] * 6, gains=gains), "thumb")
    assert [trouble.gestures for trouble in result.confused] == [("[bold]twin", "fist")]
    assert result.accuracy["open"] == 100
    text = printed(result)
    assert "[bold]twin and fist were taken for each other" in text
    assert "move an electrode" in text
    assert "Missed" in text  # however narrow the terminal


def test_a_gesture_too_weak_for_the_model_is_missed():
    weak = performed(gains={**GAINS, "open": (1, 1, 1, 1)}, seed=1)
    result = score_model(train([performed()], "thumb"), [weak])
    assert result.confusion.counts[1] == [0, 0, 0, 4]
    assert "open gave no event in 4 of 4" in printed(result)


@pytest.mark.parametrize("names", [CYCLE * 4, CYCLE * 2 + ("rest",), CYCLE])
def test_clips_with_no_onset_are_checked(names):
    signals = clips(names)
    result = check_held_out(signals, make_recipe(), gather(signals).frontend)
    assert result.confusion.accuracy > 80
    assert ("parts of one clip" in printed(result)) == (names == CYCLE)


@pytest.mark.parametrize(
    ("names", "heads"),
    [
        (("10", "2"), "2 10"),
        (("10 fingers", "2 fingers"), "A B"),
        (("grip10", "grip2"), "1 2"),
    ],
)
def test_numbered_gestures_sort_as_numbers_and_no_column_bears_another_number(names, heads):
    header, _, *rows = printed(HeldOut(Confusion(names, [[7, 0, 0], [1, 5, 0]]))).splitlines()[1:5]
    assert header.split()[3:-1] == heads.split()
    assert [name in row for name, row in zip(names[::-1], rows, strict=True)] == [True, True]
    assert [row.split()[-3:] for row in rows] == [["5", "1", "·"], ["·", "7", "·"]]


def test_too_few_repetitions_give_a_reason():
    assert "'fist' has only one repetition" in printed(checked(performed(CYCLE)))
    assert "too few to train on" in checked(performed(CYCLE * 2), "thumb", classifier="lda").reason
