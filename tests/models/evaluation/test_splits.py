import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.models.errors import ModelError
from emgd.models.evaluation.splits import given_split, split
from emgd.models.labelled import Label, LabelledSignal
from emgd.models.repetitions import entity, gesture_labels
from tests.support.studies import CYCLE, clips, performed


def numbered(signal, offset=0):
    """Each sample is its own number, so that a piece shows where it came from."""
    numbers = offset + np.arange(len(signal.samples), dtype=float)
    return dataclasses.replace(signal, samples=numbers[:, None])


def numbers_in(signals):
    return [int(number) for signal in signals for number in signal.samples[:, 0]]


def named(*names):
    return [performed(CYCLE * 2, seed=seed, name=name) for seed, name in enumerate(names)]


@given(
    names=st.permutations([*CYCLE * 4, "ignore"]),
    rest_s=st.sampled_from([0.0, 0.33, 2.0, 20.0]),
    lead_s=st.sampled_from([0.0, 2.0, 15.0]),
    n_folds=st.integers(2, 6),
)
def test_each_sample_and_repetition_is_tested_once_and_never_while_trained_on(
    names, rest_s, lead_s, n_folds
):
    signal = numbered(performed(names, rate_hz=33.3, rest_s=rest_s, lead_s=lead_s))
    everything, tested, n_tested = numbers_in([signal]), [], 0
    folds = split([signal], "repetition", n_folds)
    assert len(folds) == min(n_folds, 4)
    for fold in folds:
        test = [trial.alone() for trial in fold.test]
        assert sorted(numbers_in([*fold.train, *test])) == everything
        trained = [label for piece in fold.train for label in gesture_labels(piece)]
        held_out = [label for piece in test for label in gesture_labels(piece)]
        assert {x.name for x in trained} == {x.name for x in held_out} == set(CYCLE)
        assert len(trained + held_out) == 12
        np.testing.assert_allclose([x.duration_s for x in trained + held_out], 1.5, atol=0.04)
        tested += numbers_in(test)
        n_tested += len(held_out)
    assert (sorted(tested), n_tested) == (everything, 12)


def test_files_with_one_repetition_of_each_gesture_stay_whole():
    signals = [performed(CYCLE, rest_s=0, seed=seed, name=str(seed)) for seed in range(4)]
    fold = split(signals, "repetition", 2)[0]
    assert [(s.name, s.labels) for s in fold.train] == [(s.name, s.labels) for s in signals[2:]]
    assert [trial.span_s for trial in fold.test] == [(0, signals[0].duration_s)] * 2


def test_a_block_of_one_gesture_is_cut_in_mid_rest():
    fold = split([performed(["fist"] * 2 + ["open"] * 2, rest_s=2)], "repetition")[0]
    assert [piece.labels for piece in fold.train] == [(("fist", 1, 1.5),), (("open", 1, 1.5),)]


def test_long_rest_and_movement_to_ignore_reach_every_fold():
    signal = performed(CYCLE * 2, lead_s=20)
    signal = dataclasses.replace(signal, labels=(Label("ignore", 1, 15), *signal.labels))
    for fold in split([signal], "repetition"):
        assert "ignore" in {label.name for piece in fold.train for label in piece.labels}


def test_every_fold_tests_a_part_of_each_activity():
    signal = performed(CYCLE * 2, lead_s=70)
    activities = [Label("ignore", onset_s, 20) for onset_s in (0, 20, 40)]
    signal = dataclasses.replace(numbered(signal), labels=(*activities, *signal.labels))
    for fold in split([signal], "repetition"):
        tested_s = np.array(numbers_in(trial.alone() for trial in fold.test)) / 200
        assert np.histogram(tested_s, [0, 20, 40, 60])[0].min() > 200 * 6


@pytest.mark.parametrize("n_rest", [1, 3])
def test_clips_stay_whole_and_every_fold_trains_on_rest(n_rest):
    folds = split(clips([*CYCLE * 3, *["rest"] * n_rest]), "repetition")
    assert len(folds) == 3
    for fold in folds:
        assert not {one.name for one in fold.train} & {trial.signal.name for trial in fold.test}
        assert any(not one.labels for one in fold.train)
        assert fold.divided == ()


def test_a_gestures_only_clip_is_divided_in_time_and_the_fold_says_so():
    signals = [numbered(one, 1000 * at) for at, one in enumerate(clips(["fist", "open", "open"]))]
    for fold in split(signals, "repetition", 2):
        test = [trial.signal for trial in fold.test]
        assert sorted(numbers_in([*fold.train, *test])) == numbers_in(signals)
        assert [label.name for one in test for label in one.labels] == ["fist", "open"]
        assert fold.divided == ("fist",)


def test_gaps_stay_on_their_samples():
    signal = dataclasses.replace(numbered(performed(CYCLE * 2)), gaps=((15.0, 1.0),))
    (piece,) = split([signal], "repetition")[0].train
    (_, stop), (first, _) = piece.unbroken_spans()
    assert piece.samples[[stop, first], 0].tolist() == [3000, 3200]


def test_sessions_and_subjects_come_from_the_names():
    signals = named("sub-1_ses-a.edf", "sub-1_ses-b.edf", "SUB-2/ses-a/x.edf", "sub-2_ses-b.csv")
    by_session = split(signals, "session")
    assert [fold.name for fold in by_session][1:3] == ["sub-1 ses-b", "sub-2 ses-a"]
    assert [fold.train for fold in by_session] == [[signals[i]] for i in (1, 0, 3, 2)]
    assert [fold.train for fold in split(signals, "subject")] == [signals[2:], signals[:2]]
    for fold in split(signals, "repetition"):
        assert len({s.name for s in [*fold.train, *(trial.signal for trial in fold.test)]}) == 1


def test_a_word_that_merely_ends_like_the_key_is_no_session():
    assert entity(LabelledSignal(np.zeros((1, 1)), 1.0, name="poses-3.edf"), "ses") == ""


@pytest.mark.parametrize(
    ("signals", "kind", "message"),
    [
        ([performed(CYCLE)], "repetition", "'fist' has only one repetition"),
        (named("sub-1_ses-1", "sub-1_ses-2"), "subject", "needs two subjects"),
        (named("sub-1_ses-1", "sub-1_ses-2", "sub-2_ses-1"), "session", "sub-2 has only ses-1"),
        (named("sub-1", "monday.edf"), "subject", "monday.edf has none"),
        ([performed(name="a"), performed(name="b")], "repetition", "b holds the same samples as a"),
        ([performed(rest_s=-1.0)], "repetition", "overlap"),
    ],
)
def test_a_split_that_cannot_be_made_is_explained(signals, kind, message):
    with pytest.raises(ModelError, match=message):
        split(signals, kind)


def test_a_test_file_that_was_trained_on_is_refused():
    with pytest.raises(ModelError, match="same samples"):
        given_split([performed()], [performed(name="copy.edf")])
