import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.collection import end_to_end, read_collection
from emgd.drivers.recordings.contents import MAX_FILE_BYTES
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.read import inspect_recording, read_recording
from tests.support.recording_files import (
    damaged,
    edf_bytes,
    mat_bytes,
    noise,
    npz_bytes,
    table,
    wav_bytes,
    xdf_bytes,
)

SMALL = noise(120)
EDF = edf_bytes({"EMG 1": (SMALL[:, 0], 40), "EMG 2": (SMALL[:, 1], 40)}, [("fist", 1, 1)])
NINAPRO = {"emg": SMALL, "restimulus": np.arange(120) // 40, "frequency": 100}
FILES = {
    "edf": EDF,
    "edf+d": EDF.replace(b"EDF+C", b"EDF+D"),
    "bdf": edf_bytes({"A1": (SMALL[:, 0], 40), "Status": (SMALL[:, 1] // 400, 40)}, bdf=True),
    "wav": wav_bytes(np.float32(SMALL)),
    "mat": mat_bytes(**NINAPRO),
    "packed mat": mat_bytes(True, **NINAPRO),
    "npz": npz_bytes(**NINAPRO),
    "xdf": xdf_bytes(
        ("arm", "EMG", 100, np.arange(120) / 100, SMALL, 0),
        ("cues", "Markers", 0, [0.1, 0.5], ["start/a", "end/a"], 0),
    ),
    "csv": table("n,time,a,b,label", "{n16},{t},{a},{b},{name}", SMALL).encode(),
    "headerless": table("", "{ms};{a},5;{b},5;{label}", SMALL).encode("utf-16"),
    "serial": table("", "12:00:{t:06.3f} -> A:{a} B:{b}", SMALL).encode(),
}


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=80)
@given(data=st.data())
def test_damaged_bytes_give_a_clear_error_or_a_valid_recording(inspect, kind, data):
    try:
        recording = inspect(data.draw(damaged(FILES[kind]))).recording
    except DriverError as error:
        message = str(error)
    else:
        message = "recording: sound. "
        assert recording.samples.size > 0
        assert np.isfinite(recording.samples).all()
        assert recording.samples.shape[1] == len(recording.channel_names)
        end_s = len(recording.samples) / recording.rate_hz + 1e-6
        for _, onset_s, duration_s in recording.labels + recording.gaps:
            assert 0 <= onset_s <= onset_s + duration_s <= end_s
    assert "recording: " in message  # the file's name
    assert ". " in message  # a cause, and then a cure


def test_public_files_read_to_their_expected_values(formats_folder):
    for expected in json.loads((formats_folder / "expected.json").read_text()):
        found = inspect_recording(formats_folder / expected["file"])
        assert found.recording.samples[0].tolist() == pytest.approx(expected["first"], rel=1e-12)
        assert found.n_stored == expected["samples"], expected["file"]
        assert found.rate_hz == (expected["rate"] and pytest.approx(expected["rate"], rel=0.02))
        assert sorted(found.label_names) == sorted(map(str, expected["labels"]))


def test_ordinary_files_read_to_their_expected_values(ordinary_folder):
    for expected in json.loads((ordinary_folder / "expected.json").read_text()):
        given = dict(zip(expected["options"][::2], expected["options"][1::2], strict=True))
        options = ReadOptions(
            rate_hz=float(given.get("--rate", 0)) or None,
            rest=tuple(given.get("--rest", "")),
            label_from=given.get("--label-from"),
        )
        found, _ = read_collection([ordinary_folder / expected["file"]], options, True, False)
        recording = end_to_end(found)
        assert recording.samples.shape == (expected["samples"], expected["channels"])
        assert recording.rate_hz == pytest.approx(expected["rate"], rel=0.001)
        assert {label.name for label in recording.labels} == set(expected["gestures"])


def test_reading_refuses_to_guess_and_names_every_option(tmp_path):
    (path := tmp_path / "myo.csv").write_text(table("", "{a},{b},{label}"))
    with pytest.raises(DriverError, match=r"(?s)myo.csv: .*--rate.*--label-column 3.*--rest 0"):
        read_recording(path)
    options = ReadOptions(rate_hz=200, label_column="3")
    assert read_recording(path, options, needs_labels=False).samples.shape == (400, 2)
    with pytest.raises(DriverError, match="--rest"):
        read_recording(path, options)


def test_what_is_no_recording_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    contents = {"empty": b"", "a.zip": b"PK\3\4", "a.edf": b"1,2\n", "junk": bytes(range(256)) * 9}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, complaint in {
        "absent": "No such file",
        ".": "is a folder",
        "pipe": "a device or a pipe",
        "empty": "is empty",
        "a.zip": "Unpack it",
        "a.edf": "does not begin as .edf files do",
        "junk": "no format that emgd reads",
        "huge": "the limit for such a file is 4,000 MB",
    }.items():
        with pytest.raises(DriverError, match=complaint):
            read_recording(tmp_path / name)


@pytest.mark.parametrize("kind", ["edf", "wav", "mat"])
def test_no_second_copy_of_the_samples_is_made(tmp_path, kind):
    samples = noise(250_000, 16)
    content = {
        "edf": lambda: edf_bytes({f"EMG {k}": (samples[:, k], 1000) for k in range(16)}),
        "wav": lambda: wav_bytes(np.int16(samples)),
        "mat": lambda: mat_bytes(emg=samples, fs=1000),
    }[kind]()
    (tmp_path / "long").write_bytes(content)
    tracemalloc.start()
    try:
        read_recording(tmp_path / "long")
        assert tracemalloc.get_traced_memory()[1] < 1.4 * samples.nbytes
    finally:
        tracemalloc.stop()


def test_reading_an_edf_imports_no_heavy_library(tmp_path):
    (tmp_path / "a.edf").write_bytes(EDF)
    script = (
        "import sys; from emgd.drivers.recordings.read import read_recording as read;"
        "read(sys.argv[1]); print({'scipy', 'pyxdf', 'edfio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.edf"]) == b"set()\n"
