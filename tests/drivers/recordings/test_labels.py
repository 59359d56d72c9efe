import numpy as np
import pytest

from emgd.drivers.errors import DriverError
from tests.support.recording_files import edf_bytes, noise, table, wav_bytes

SIGNALS = {"EMG": (noise(1000, 1)[:, 0], 100)}


@pytest.mark.parametrize(
    ("annotations", "options", "labels"),
    [
        ([("Rest", 0, 1), ("fist", 1, 1), ("No Motion", 2, 1)], {}, [("fist", 1, 1)]),
        ([("fist", 1, 1), (" FIST ", 3, 1)], {}, [("fist", 1, 1), ("fist", 3, 1)]),
        ([("fist", 1, None), ("relax", 3, None)], {}, [("fist", 1, 2)]),
        ([("a", 1, None), ("b", 4, None)], {}, [("a", 1, 3), ("b", 4, 6)]),
        ([("a", 1, None)], {"label_duration_s": 2}, [("a", 1, 2)]),
        ([("fist_start", 1, None), ("fist_stop", 2, None)], {}, [("fist", 1, 1)]),
        ([("T0", 0, 1), ("T1", 1, 1)], {"rest": ("t0",), "rename": {"T1": "a"}}, [("a", 1, 1)]),
        ([("neutral", 1, 1)], {"rest": ("none",)}, [("neutral", 1, 1)]),
        ([("fist", 9, 5), ("open", 11, 1)], {}, [("fist", 9, 1)]),
        ([("Recording starts", 0, None), ("BAD_motion", 1, 1), ("emgd:x", 2, 1)], {}, []),
    ],
)
def test_annotations_become_gestures(inspect, annotations, options, labels):
    assert list(inspect(edf_bytes(SIGNALS, annotations), **options).recording.labels) == labels


def test_markers_with_no_end_name_the_option(inspect):
    (warning,) = inspect(edf_bytes(SIGNALS, [("a", 1, None)])).recording.warnings
    assert "--label-duration" in warning


def test_class_0_is_not_taken_for_rest_unasked(inspect):
    text = table("time,a,b,class", "{t},{a},{b},{label}")
    assert [(one.option, one.about) for one in inspect(text).questions] == [("--rest", "labels")]
    assert inspect(text, rest=("0", "1")).recording.labels == (("2", 1.5, 0.5),)


def test_a_marker_column_holds_instants(inspect):
    text = "time_s,emg,marker\n" + "".join(
        f"{n / 100},{a},{ {100: 1, 250: 2}.get(n, 0) }\n" for n, a in enumerate(noise()[:, 0])
    )
    found = inspect(text, label_duration_s=1)
    assert (found.recording.labels, found.questions) == ((("1", 1, 1), ("2", 2.5, 1)), ())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_bids_events_replace_the_annotations(inspect, tmp_path, encoding):
    events = "Onset\tDuration\tTrial Type\n1,5\t2\töffnen\n\n5\tn/a\tfist\n7\t1\tn/a\nn/a\t1\tx\n"
    (tmp_path / "sub-01_task-a_events.tsv").write_text(events, encoding)
    recording = inspect(edf_bytes(SIGNALS, [("old", 0, 1)]), "sub-01_task-a_emg.edf").recording
    assert recording.labels == (("öffnen", 1.5, 2), ("fist", 5, 2))
    assert "with no time were left out: 1" in recording.warnings[0]
    assert ("Windows-1252" in recording.warnings[-1]) == (encoding == "cp1252")


def test_bids_events_without_names_are_refused(inspect, tmp_path):
    (tmp_path / "a_events.tsv").write_text("onset\tduration\n1\t2\n")
    with pytest.raises(DriverError, match=r"a_events\.tsv names no gesture"):
        inspect(edf_bytes(SIGNALS), "a.edf")


@pytest.mark.parametrize("between", [",\t", ";", "\t", ","])
def test_backyard_brains_events_without_those_of_spike_sorting(inspect, tmp_path, between):
    events = "# Marker ID,\tTime (in s)\n2,\t3.0\n_neuron0,\t2.0\n1,\t1.0\n"
    (tmp_path / "byb-events.txt").write_text(events.replace(",\t", between))
    found = inspect(wav_bytes(np.int16(noise()), 100), "byb.wav")
    assert found.recording.labels == (("1", 1, 2), ("2", 3, 1))
    assert found.label_names == ("1", "2", "_neuron0")
