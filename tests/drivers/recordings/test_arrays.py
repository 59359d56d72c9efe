import datetime
import io
import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from emgd.drivers import DriverError, ReadOptions
from emgd.drivers.recordings import sandbox
from emgd.drivers.recordings.read import inspect_recording
from tests.support.recording_files import mat_bytes, noise, npz_bytes

CLASSES = np.repeat([0, 1, 0, 2], 100)
NAMES = np.array(["rest", "fist", "open"])
LABELS = (("fist", 0.5, 0.5), ("open", 1.5, 0.5))
TIME_S = np.arange(400) / 200
A, B = noise().T


def npy_bytes(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def xlsx_bytes(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def hdf5_bytes():
    with h5py.File(file := io.BytesIO(), "w") as root:
        root.create_dataset("arm/emg", data=noise()).attrs["sample_rate"] = 200
        root["arm/gesture"] = NAMES[CLASSES].astype(object)
    return file.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: npz_bytes(emg=noise().T, labels=NAMES[CLASSES], sampling_rate=200, acc=noise()),
        lambda: npz_bytes(X=noise(), y=CLASSES, class_names=NAMES, t=TIME_S),
        lambda: npz_bytes(emg2=B, emg10=B[:5], emg1=A, time=TIME_S, label=NAMES[CLASSES]),
        lambda: npz_bytes(
            data=np.c_[TIME_S, A, A, B],
            columns=["time", "AccX", "left", "right"],
            gesture=NAMES[CLASSES],
        ),
        lambda: npy_bytes(
            np.rec.fromarrays([TIME_S, A, B, NAMES[CLASSES]], names="time,ch1,ch2,label")
        ),
        lambda: mat_bytes(run={"EMG": noise(), "Fs": 200, "label": NAMES[CLASSES].astype(object)}),
        hdf5_bytes,
        lambda: xlsx_bytes(
            notes=[["Anna, left arm"]],
            samples=[["Day 2"], [], ["Time", "A", "B", "Gesture"]]
            + [
                [datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=t), a, b, name]
                for t, a, b, name in zip(TIME_S, A, B, NAMES[CLASSES].tolist(), strict=True)
            ],
        ),
    ],
    ids=["npz", "X and y", "vectors", "named columns", "records", "struct", "HDF5", "workbook"],
)
def test_each_layout_gives_the_same_recording(inspect, make):
    found = inspect(make())
    assert_array_equal(found.recording.samples, noise())
    assert found.rate_hz == pytest.approx(200)
    assert [(name, round(a, 3), round(b, 3)) for name, a, b in found.recording.labels] == [*LABELS]
    assert found.questions == ()


def test_a_bare_matrix_is_read_as_a_table_without_names(inspect):
    found = inspect(npy_bytes(np.c_[TIME_S, A, B, CLASSES]))
    assert_array_equal(found.recording.samples, noise())
    assert [one.option for one in found.questions] == ["--label-column", "--rest"]
    flat = inspect(npy_bytes(np.c_[A, B, 0 * A]), rate_hz=200)
    assert (flat.recording.samples.shape, flat.questions) == ((400, 3), ())


def test_the_user_names_the_array_or_the_sheet(inspect):
    arrays = npz_bytes(left=noise(), right=noise() + 1)
    with pytest.raises(DriverError, match=r"'left', 'right'.*--variable"):
        inspect(arrays)
    assert_array_equal(inspect(arrays, variable="RIGHT").recording.samples, noise() + 1)
    sheets = xlsx_bytes(left=noise().tolist(), right=(noise() + 1).tolist())
    assert [one.option for one in inspect(sheets, rate_hz=200).questions] == ["--sheet"]
    assert_array_equal(inspect(sheets, variable="2").recording.samples, noise() + 1)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(inspect, tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 400)
    for content in (npy_bytes(trap), npz_bytes(emg=trap), pickle.dumps(trap, 4)):
        with pytest.raises(DriverError, match="could run code"):
            inspect(content)
    assert "pickled" in inspect(npz_bytes(emg=noise(), labels=trap)).recording.warnings[0]
    assert not (tmp_path / "sprung").exists()


def test_a_size_past_the_limit_is_refused_before_it_is_unpacked(inspect):
    header = npy_bytes(noise()).replace(b"(400, 2), }       ", b"(4000000000, 2), }")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("emg.npy", header)
    with pytest.raises(DriverError, match="past the limit"):
        inspect(file.getvalue())


def test_wfdb_by_its_header_or_its_signal_file(tmp_path):
    signals = "".join(f"arm.dat 16 100/mV 16 0 0 0 0 {name}\n" for name in ("EMG1", "EMG2"))
    (tmp_path / "arm.hea").write_text(f"arm 2 500 400\n{signals}")
    with sandbox.Sandbox() as shared:
        with pytest.raises(DriverError, match=r"needs arm\.dat"):
            inspect_recording(tmp_path / "arm.hea", ReadOptions(), shared)
        noise().astype("<i2").tofile(tmp_path / "arm.dat")
        for name in ("arm.hea", "arm.dat"):
            recording = inspect_recording(tmp_path / name, ReadOptions(), shared).recording
            assert_allclose(recording.samples, noise() / 100)
            assert (recording.rate_hz, recording.unit) == (500, "mV")


@pytest.mark.parametrize(
    ("library", "complaint"),
    [
        ("raise ModuleNotFoundError(name='wfdb')", r"pip install 'emgd\[wfdb\]'"),
        ("import os; print('hello'); os._exit(139)", "made its reader crash"),
        ("import time; held = b'x' * 400_000_000; time.sleep(60)", "more than the limit of 0.2 GB"),
    ],
)
def test_a_library_that_is_absent_crashes_or_swells(tmp_path, monkeypatch, library, complaint):
    (tmp_path / "wfdb.py").write_text(library)
    (tmp_path / "a.hea").write_text("a 1 500\n")
    (tmp_path / "b.npy").write_bytes(npy_bytes(noise()))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sandbox, "_BASE_BYTES", 200_000_000)
    with sandbox.Sandbox() as shared:
        with pytest.raises(DriverError, match=complaint):
            inspect_recording(tmp_path / "a.hea", ReadOptions(), shared)
        assert inspect_recording(tmp_path / "b.npy", ReadOptions(), shared).n_stored == 400


def test_a_script_without_a_main_guard_runs_once(tmp_path):
    (tmp_path / "a.mat").write_bytes(mat_bytes(emg=noise(), fs=200))
    (tmp_path / "script.py").write_text(
        "from emgd.drivers import read_recording\n"
        "print('started', flush=True)\n"
        "print(read_recording('a.mat').samples.shape)\n"
    )
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert output == "started\n(400, 2)\n"
