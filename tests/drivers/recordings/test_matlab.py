import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emgd.drivers.errors import DriverError
from tests.support.recording_files import mat_bytes, noise

CLASSES = np.repeat(np.int8([0, 1, 0, 2]), 100)[:, None]


@pytest.mark.parametrize("compressed", [False, True])
def test_ninapro_takes_the_corrected_labels_even_if_they_end_early(inspect, compressed):
    variables = {"emg": np.float32(noise()), "acc": noise(400, 3), "frequency": 200}
    variables |= {"stimulus": CLASSES[::-1], "restimulus": CLASSES[:-1], "notes": {"a": "b"}}
    found = inspect(mat_bytes(compressed, **variables))
    assert_array_equal(found.recording.samples, noise())
    assert found.recording.labels == (("1", 0.5, 0.5), ("2", 1.5, 0.495))
    assert (found.rate_hz, found.questions) == (200, ())


@pytest.mark.parametrize("group", [2, "002"])
def test_a_session_of_the_transient_study(inspect, group):
    content = mat_bytes(subject=1, group=group, data=np.int16(noise(110_000, 16)))
    recording = inspect(content).recording
    assert recording.labels == tuple((str(6 + k), 10 + 22 * k, 12) for k in range(5))
    assert (recording.rate_hz, recording.samples.shape) == (1000, (110_000, 16))


@pytest.mark.parametrize(
    ("shape", "n_rows", "span"), [(1, 10_000, (0, 10)), (2, 4000, (2, 2)), (3, 6000, (0, 6))]
)
def test_one_part_of_a_gesture_of_the_transient_study(inspect, shape, n_rows, span):
    content = mat_bytes(shape=shape, subject=1, gesture=7, trial=1, data=noise(n_rows, 16))
    assert inspect(content).recording.labels == (("7", *span),)


@pytest.mark.parametrize(
    "variables",
    [
        {"group": 1, "data": noise(5000, 16)},
        {"group": 1, "data": noise(110_000, 2)},
        {"group": 7, "data": noise(110_000, 16)},
        {"gesture": 3, "data": noise(4000, 16)},
        {"gesture": 3, "shape": 2, "data": noise(4000, 16), "fs": 2000},
    ],
)
def test_other_files_with_the_studys_names_are_not_given_its_rate_and_labels(inspect, variables):
    found = inspect(mat_bytes(subject=1, **variables))
    assert (found.rate_hz, found.recording.labels) == (variables.get("fs"), ())


SESSION = {"sF": 100.0, "cT": 1.0, "rT": 0.5, "nR": 2.0}


@pytest.mark.parametrize(("n_channels", "n_movements"), [(3, 2), (1, 2), (3, 1)])
def test_a_session_of_biopatrec(inspect, n_channels, n_movements):
    samples, names = noise(300 * n_movements, n_channels), ["Open Hand", "Pronation"][:n_movements]
    tdata = np.stack(np.split(samples, n_movements), axis=2)
    session = SESSION | {"nM": n_movements, "mov": np.array(names, object), "tdata": tdata}
    recording = inspect(mat_bytes(recSession=session | {"cmt": np.array([""], object)})).recording
    assert_array_equal(recording.samples, samples)
    assert recording.labels == tuple((names[k // 2], 1.5 * k, 1) for k in range(2 * n_movements))


def test_a_session_of_biopatrec_in_version_7_3(inspect, tmp_path):
    def store(group, name, values, kind):
        group.create_dataset(name, data=np.atleast_2d(values).T).attrs["MATLAB_class"] = kind
        return group[name].ref

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        session, cells = file.create_group("recSession"), file.create_group("#refs#")
        for name, values in (SESSION | {"tdata": noise(300, 6).reshape(300, 3, 2)}).items():
            store(session, name, values, np.bytes_("double"))
        codes = {name: np.uint16([*map(ord, name)]) for name in ("Öffnen", "Faust")}
        references = [store(cells, name, codes[name], np.bytes_("char")) for name in codes]
        store(session, "mov", np.array(references, h5py.ref_dtype), np.bytes_("cell"))
    recording = inspect(b"MATLAB 7.3" + (tmp_path / "a.mat").read_bytes()[10:]).recording
    assert_array_equal(recording.samples[300:], noise(300, 6)[:, 1::2])
    assert [label.name for label in recording.labels] == ["Öffnen"] * 2 + ["Faust"] * 2


def test_a_plain_matrix_may_have_a_row_for_each_channel(inspect):
    found = inspect(mat_bytes(forearm=noise().T, Fs=500.0))
    assert_array_equal(found.recording.samples, noise())
    assert found.rate_hz == 500


def test_a_cut_after_the_signal_loses_only_labels(inspect):
    found = inspect(mat_bytes(emg=noise(), stimulus=CLASSES, restimulus=CLASSES)[:-50], rate_hz=200)
    assert len(found.recording.labels) == 2
    assert any("cut short" in warning for warning in found.recording.warnings)


def test_what_cannot_be_read_is_explained(inspect):
    whole = mat_bytes(emg=noise())
    huge = whole.replace(struct.pack("<II", 400, 2), struct.pack("<II", 2**30, 2))
    huge = huge.replace(struct.pack("<II", 9, 6400), struct.pack("<II", 1, 2**31))
    for content, complaint in [
        (whole[:-100], "damaged or cut short before the end of its signal"),
        (huge, "past the limit"),
        (mat_bytes(one=noise(), two=noise()), "'one', 'two'.*--variable"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "it is damaged"),
    ]:
        with pytest.raises(DriverError, match=complaint):
            inspect(content)
