from dataclasses import astuple, replace

import numpy as np
import pytest

from emgd.models.evaluation.confusion import Confusion, Prediction
from emgd.models.evaluation.events import (
    EventTally,
    event_figures,
    first_answers,
    score_daily_life,
    score_events,
    score_toggles,
)
from emgd.models.labelled import Label, LabelledSignal
from emgd.models.recognizer import Event


def envelope(*labels, duration_s=20):
    """At 100 Hz. The muscles follow each label 0.2 s late."""
    samples = np.ones((100 * duration_s, 1))
    for _, onset_s, length_s in labels:
        samples[round(100 * onset_s) + 20 : round(100 * (onset_s + length_s)) + 20] = 11
    return LabelledSignal(samples, 100.0, tuple(Label(*label) for label in labels))


def held(*holds):
    return [
        Event(kind, name, round(100 * time_s), 0, 1.0)
        for name, *times_s in holds
        for kind, time_s in zip(("start", "end"), times_s, strict=True)
    ]


def test_a_worked_case():
    signal = envelope(("a", 2, 3), ("b", 8, 3), ("a", 14, 3), ("ignore", 18, 2))
    events = held(("a", 2.5, 4), ("a", 4.5, 5), ("a", 8.3, 8.6), ("b", 8.9, 11), ("b", 19, 19.5))
    tally = score_events(signal, events, "envelope")
    assert tally.answers == (("a", "a"), ("b", "a"), ("a", None))
    assert tally.delays_s == pytest.approx((0.31, 0.71))  # the smoothing sees the step 10 ms early
    figures = event_figures([tally])
    assert figures.f1 == 100 * 2 * 2 / (3 + 5)
    assert figures.delay_ms == 510
    assert figures.stray_per_min == pytest.approx(60 / 8, abs=0.05)
    assert figures.held == pytest.approx(100 * 3.5 / 6, abs=0.3)
    assert (tally.false_starts, figures.false_per_h) == (("b",), 1800)


def test_held_is_undefined_where_no_gesture_lasts_a_second():
    taps = score_events(envelope(("a", 2, 0.6)), held(("a", 2.3, 2.9)), "envelope")
    holds = score_events(envelope(("a", 2, 3)), held(("a", 2.3, 5.3)), "envelope")
    assert (event_figures([taps]).held, event_figures([taps, holds]).held) == (None, 100)


def test_a_release_is_timed_only_if_the_gesture_was_on_and_rest_follows():
    signal = envelope(("a", 2, 3), ("b", 5, 3), ("a", 14, 3))
    tally = score_events(
        signal, held(("a", 2.5, 5.3), ("b", 5.4, 8.4), ("a", 14.5, 15)), "envelope"
    )
    assert tally.releases_s == pytest.approx((0.4,), abs=0.02)
    assert event_figures([tally]).release_ms is None
    assert event_figures([tally] * 11).release_ms == pytest.approx(400, abs=20)


def test_daily_life_gives_false_starts_an_hour_without_its_gaps_and_leaves_f1_alone():
    day = replace(envelope(duration_s=100), gaps=((50, 28),))
    cued = score_events(envelope(("a", 2, 3)), held(("a", 2.3, 5.3)), "envelope")
    figures = event_figures([cued + score_daily_life(day, held(("a", 1, 2), ("b", 3, 4)))])
    assert (figures.f1, figures.stray_per_min, figures.false_per_h) == (100, 0, 100)


def test_a_toggles_delay_does_not_run_from_the_gesture_before():
    signal, toggle = envelope(("a", 2, 1), ("snap", 3, 1)), Event("unlock", "snap", 380, 380, 1.0)
    assert score_toggles(signal, [toggle], "envelope", "snap").delays_s == pytest.approx((0.8,))


def test_the_lock_is_scored_by_the_wearers_toggles():
    signal = envelope(("snap", 2, 1), ("a", 6, 1), ("snap", 10, 1))
    toggles = [("unlock", "snap", 280), ("lock", "snap", 650), ("lock", None, 1050)]
    events = [Event(*toggle, 0, 1.0) for toggle in toggles] + held(("a", 12, 13))
    assert score_toggles(signal, events, "envelope", "snap").f1 == 50
    assert score_toggles(envelope(), events, "envelope", "snap").false_starts == ("snap",) * 2


@pytest.mark.parametrize(("time_s", "f1"), [(1.49, 0), (1.5, 100), (5.5, 100), (5.51, 0)])
def test_a_hit_may_be_half_a_second_early_or_late(time_s, f1):
    assert score_events(envelope(("a", 2, 3)), held(("a", time_s, 6)), "envelope").f1 == f1


def test_a_start_between_touching_labels_goes_to_the_one_of_its_name():
    signal = envelope(("a", 2, 3), ("b", 5, 3), ("b", 8, 3))
    events = held(("a", 5.2, 6), ("b", 8.2, 8.3), ("b", 8.4, 9))
    assert first_answers(signal, events) == [("a", "a"), ("b", "b"), ("b", "b")]


def test_a_gesture_recognized_in_hindsight_answers_its_repetition_but_may_be_too_late_for_a_hit():
    events = [Event(kind, "a", 580, 220, 1.0) for kind in ("start", "end")]
    tally = score_events(envelope(("a", 2, 3), ("b", 6, 3)), events, "envelope")
    assert (tally.answers, tally.f1) == ((("a", "a"), ("b", None)), 0)


def test_the_tallies_of_two_spans_add_up_to_the_whole():
    signal = envelope(("a", 2, 3), ("b", 5, 3), ("a", 14, 3))
    events = held(("a", 2.5, 4), ("b", 4.8, 8), ("b", 10, 11), ("a", 14.4, 17))
    parts = [score_events(signal, events, "envelope", span) for span in ((0, 5), (5, 20))]
    whole = score_events(signal, events, "envelope")
    added = parts[0] + parts[1]
    assert astuple(added)[:4] == astuple(whole)[:4]
    assert astuple(added)[4:7] == pytest.approx(astuple(whole)[4:7], abs=0.02)


def test_f1_is_a_mean_over_wearers_and_delay_is_pooled():
    good = EventTally((Prediction("a", "a"),) * 3, (0.1, 0.2, 0.9), n_starts=3)
    figures = event_figures([good, EventTally((Prediction("a", None),))])
    assert (figures.f1, figures.delay_ms, figures.stray_per_min) == (50, 200, None)


def test_precision_and_recall_over_matrices_with_different_gestures():
    first = Confusion.of(
        [Prediction("a", "a"), Prediction("a", "c"), Prediction("c", None)], ("a", "c")
    )
    second = Confusion.of([Prediction("b", "a"), Prediction("b", "a")], ("a", "b"))
    pooled = Confusion.pooled([first, second])
    assert pooled.counts == [[1, 0, 1, 0], [2, 0, 0, 0], [0, 0, 0, 1]]
    assert pooled.recall == {"a": 50, "b": 0, "c": 0}
    assert pooled.precision == {"a": pytest.approx(100 / 3), "b": None, "c": 0}
    assert pooled.accuracy == 20
