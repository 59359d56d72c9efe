import json
from pathlib import Path

import numpy as np
import pytest

from emgd.daemon.recording.loading import read_file, read_signals
from emgd.drivers import DriverError, ReadOptions
from emgd.drivers.recordings.folders import find_clip
from tests.support.recording_files import table

CLIP = table("", "{a},{b}")
RATE = ReadOptions(rate_hz=200)
BY_NAME = ReadOptions(rate_hz=200, label_from="name")


def fill(folder, names, content=CLIP):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return folder


def gestures(signals):
    return [signal.labels[0].name if signal.labels else None for signal in signals]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("fist_0", "fist"),
        ("fist12", "fist"),
        ("fist (2)", "fist"),
        ("03-fist", "fist"),
        ("Hand_Close_3", "Hand_Close"),
        ("S1_wrist flexion_trial_2_emg", "wrist flexion"),
        ("emg_open_2024-01-02_12-30-00", "open"),
        ("finger2_1", "finger2"),
        ("gesture3_rep1", "gesture3"),
        ("3_1", "3"),
        ("07", "7"),
        ("anna_rest_1", "rest"),
        ("rest_to_fist_1", "rest_to_fist"),
        ("握拳1", "握拳"),
    ],
)
def test_a_name_gives_its_gesture_without_numbers_and_dates(name, label):
    assert find_clip(Path(f"/absent/{name}.csv"), BY_NAME).label == label


def test_a_folder_gives_its_gesture_past_the_folders_of_repetitions(tmp_path):
    fill(tmp_path, ["0_rest/a.csv", "finger_1/rep10/a.csv", "finger_1/rep2/a.csv"])
    signals = read_signals([tmp_path], ReadOptions(rate_hz=200, label_from="folder"))
    assert gestures(signals) == [None, "finger_1", "finger_1"]
    assert "rep2" in signals[1].name
    assert signals[1].labels[0][1:] == (0, 2)


def test_libemg_with_collection_details_needs_only_the_rate(tmp_path):
    names = [f"C_{c}_R_{r}_{kind}.csv" for c in (0, 1) for r in (2, 10) for kind in ("emg", "imu")]
    fill(tmp_path, names, table("", "{a},{b},0"))
    details = {"class_map": {"0": "Hand_Open", "1": "No_Motion"}}
    (tmp_path / "collection_details.json").write_text(json.dumps(details))
    signals = read_signals([tmp_path], RATE)
    assert gestures(signals) == ["Hand_Open", None] * 2
    assert signals[0].n_channels == 3
    assert gestures(read_signals([tmp_path / names[0]], RATE)) == ["Hand_Open"]


def test_libemg_with_metadata_from_another_machine(tmp_path):
    fill(tmp_path, ["R_0_C_0.csv", "R_0_C_1.csv"])
    metadata = {"continuous": False} | {
        f"C:\\lab\\data/R_0_C_{at}.csv": {"class_idx": at, "class_name": name, "rep_idx": 0}
        for at, name in enumerate(["No_Motion", "Hand_Close"])
    }
    (tmp_path / "metadata.json").write_text(json.dumps(metadata), "utf-16")
    assert gestures(read_signals([tmp_path], RATE)) == [None, "Hand_Close"]
    (tmp_path / "metadata.json").write_text(json.dumps(metadata)[:-9])
    with pytest.raises(DriverError, match=r"metadata\.json is damaged"):
        read_signals([tmp_path], RATE)


def test_numbered_clips_ask_which_is_rest(tmp_path, capsys):
    fill(tmp_path, ["R_0_C_0.csv", "R_0_C_1.csv", "R_0_C_2.csv"])
    with pytest.raises(DriverError, match="--rest"):
        read_signals([tmp_path], RATE)
    options = ReadOptions(rate_hz=200, rest=("2",), rename={"1": "fist"})
    assert gestures(read_signals([tmp_path], options)) == ["0", "fist", None]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("pattern", "where"), [("{}_{}.csv", "name"), ("{}/take{}.csv", "folder")])
def test_names_that_look_like_labels_are_suggested(tmp_path, pattern, where):
    fill(tmp_path, [pattern.format(name, k) for name in ("fist", "open") for k in range(9)])
    with pytest.raises(DriverError, match=rf"\('fist', 'open'\). Pass --label-from {where}$"):
        read_signals([tmp_path], RATE)
    assert len(read_signals([tmp_path], RATE, allow_unlabelled=True)) == 18


def test_what_else_a_folder_holds_is_passed_over_and_warnings_are_merged(tmp_path, capsys):
    fill(tmp_path, [f"fist_{k}.csv" for k in range(20)], CLIP + "done\n")
    fill(tmp_path, ["README.txt", "._fist_0.csv", ".git/a.csv", "plot.png", "a.exact.npy"])
    fill(tmp_path, ["notes.txt"], "The band sat too low.\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert len(read_signals([tmp_path], BY_NAME)) == 20
    merged, notes = capsys.readouterr().err.splitlines()
    assert "(and 19 more files)" in merged
    assert notes.endswith("notes.txt: it holds no rows of numbers, so it was left out")


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(DriverError, match="holds no recording"):
        read_signals([tmp_path], RATE)


def test_rates_measured_on_one_device_become_one(tmp_path):
    for name, step_s in {"a": 0.0050, "b": 0.0052, "c": 0.0053, "other": 0.001}.items():
        rows = (f"{n * step_s},{n * 37 % 101}\n" for n in range(400))
        (tmp_path / f"{name}.csv").write_text("time,emg\n" + "".join(rows))
    signals = read_signals([tmp_path], ReadOptions(label_from="name"))
    assert np.ptp([signal.rate_hz for signal in signals[:3]]) == 0
    assert signals[3].rate_hz == 1000
    assert signals[0].labels[0].duration_s == pytest.approx(signals[0].duration_s)


def test_a_folder_plays_end_to_end(tmp_path):
    recording = read_file(fill(tmp_path, ["a_1.csv", "b_1.csv"]), BY_NAME)
    assert recording.labels == (("a", 0, 2), ("b", 2, 2))
    assert [gap[1:] for gap in recording.gaps] == [(2, 0)]
