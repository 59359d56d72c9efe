import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.recording_files import noise, xdf_bytes

STAMPS_S = 1000 + np.arange(400) / 100
SIGNAL = ("emgd-signal", "EMG", 100, STAMPS_S, noise(), 0)
STATE = ("emgd-state", "Control", 50, STAMPS_S[::2], noise(200, 4), 0)
TEXTS = ["ready", "start/fist", "end/fist", "fault/no-data"]
EVENTS = ("emgd-events", "Markers", 0, [1000, 1001, 1001.5, 1003], TEXTS, 0)
CUES = ("cues", "Markers", 0, [52.0, 53.0], ["open", "rest"], 950)


def assert_label(found, name, onset_s, duration_s):
    (label,) = found.recording.labels
    assert label.name == name
    assert_allclose(label[1:], (onset_s, duration_s), atol=1e-3)


def test_the_daemons_own_streams(inspect):
    found = inspect(xdf_bytes(STATE, EVENTS, SIGNAL))
    assert_array_equal(found.recording.samples, noise())
    assert_label(found, "fist", 1, 0.5)
    assert (found.rate_hz, found.questions, found.recording.warnings) == (100, (), ())


def test_cues_from_another_computer_come_before_the_daemons_events(inspect):
    content = xdf_bytes(SIGNAL, EVENTS, CUES)
    assert_label(inspect(content), "open", 2, 1)
    assert_label(inspect(content, streams=("emgd-events",)), "fist", 1, 0.5)


def test_two_signals_are_asked_about(inspect):
    content = xdf_bytes(SIGNAL, ("other arm", "EMG", 100, STAMPS_S, noise(400, 3), 0))
    assert [one.option for one in inspect(content).questions] == ["--xdf-streams"]
    chosen = inspect(content, streams=("2",))
    assert (chosen.recording.samples.shape, chosen.questions) == ((400, 3), ())


def test_a_dropout_is_a_gap_and_labels_stay_in_place(inspect):
    stamps_s = STAMPS_S + 0.5 * (np.arange(400) >= 100)
    found = inspect(xdf_bytes(("arm", "EMG", 100, stamps_s, noise(), 0), CUES))
    assert found.recording.gaps[0][1:] == pytest.approx((1, 0.5))
    assert_label(found, "open", 2, 1)


def test_a_cut_file_gives_its_whole_chunks(inspect):
    recording = inspect(xdf_bytes(SIGNAL)[:-3]).recording
    assert_array_equal(recording.samples, noise()[:350])
    assert "cut short" in recording.warnings[0]
