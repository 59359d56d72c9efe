import resource
import shutil
import stat
import subprocess
import sys
import tracemalloc

import mne
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.edf.layout import exact_path
from emgd.drivers.recordings.edf.writer import EdfWriter, write_recording
from emgd.drivers.recordings.read import read_recording
from emgd.drivers.recordings.recording import Annotation, Recording


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.edf"


def noise(n_samples=350, n_channels=2):
    return np.random.default_rng(0).normal(size=(n_samples, n_channels))


def read_elsewhere(path):
    """Samples, rate and annotation texts, on which MNE and pyedflib must agree."""
    raw = mne.io.read_raw_edf(path, preload=True, verbose="warning")
    with pyedflib.EdfReader(str(path)) as reader:
        samples = np.array([reader.readSignal(n) for n in range(reader.signals_in_file)]).T
        rate_hz, texts = reader.getSampleFrequency(0), list(reader.readAnnotations()[2])
    np.testing.assert_allclose(raw.get_data().T, samples, atol=1e-9 * np.abs(samples).max())
    assert raw.info["sfreq"] == pytest.approx(rate_hz)
    assert sorted(raw.annotations.description) == sorted(texts)
    return samples, rate_hz, texts


def gap_samples(recording):
    spans = [(gap.onset_s, gap.onset_s + gap.duration_s) for gap in recording.gaps]
    return [n for span in spans for n in range(*(round(t * recording.rate_hz) for t in span))]


GROWTH = np.repeat([1, 1, 30, 900], 100)[:350, None]
WITHIN_16_BITS = {
    "10 bits": np.rint(512 + 100 * noise()),
    "all 16, signed": np.resize([-32768.0, 32767, 0], (350, 2)),
    "all 16, unsigned": np.linspace([0, 65535], [65535, 0], 350).round(),
    "large offset": np.rint(3_000_000 + 100 * noise()),
    "decimals": np.round(2.5 + noise(), 3),
    "decimals later": np.round(noise(), 2) * (GROWTH > 1),
    "flat": np.full((350, 2), 7.0),
}
BEYOND_16_BITS = {
    "24 bits": np.resize([-8388608.0, 8388607, 1], (350, 2)),
    "counts that grow": np.rint(GROWTH * 100 * noise()),
    "floats that grow": GROWTH * noise(),
    "volts": 1e-5 * noise(),
    "one channel wakes late": 1e-5 * noise() * np.where(GROWTH > 1, 1, [0, 1]),
    "huge offset": 1e12 + noise(),
    "one spike": np.where(np.arange(350)[:, None] == 250, -1e12, noise()),
}


@pytest.mark.parametrize("name", [*WITHIN_16_BITS, *BEYOND_16_BITS])
def test_no_signal_is_clipped_or_changed(path, name):
    samples = (WITHIN_16_BITS | BEYOND_16_BITS)[name]
    write_recording(path, Recording(samples, 100))
    np.testing.assert_allclose(read_recording(path).samples[:350], samples, rtol=1e-13, atol=1e-12)
    error = np.abs(read_elsewhere(path)[0][:350] - samples).max()
    if name in WITHIN_16_BITS:
        assert error < 1e-9
        assert list(path.parent.iterdir()) == [path]
    else:
        assert error < 1e-4 * np.abs(samples).max()
        assert sorted(path.parent.iterdir()) == [path, exact_path(path)]
    assert {stat.S_IMODE(file.stat().st_mode) for file in path.parent.iterdir()} == {0o600}


def test_the_converters_range_and_unit_reach_the_header(path):
    samples = 0.25 * np.rint(100 * noise())
    with EdfWriter(path, 2, 100, unit="µV", limits=(-512, 511.75), resolution=0.25) as writer:
        writer.write(samples)
    with pyedflib.EdfReader(str(path)) as reader:
        header = reader.getSignalHeader(0)
        np.testing.assert_array_equal(reader.readSignal(0)[:350], samples[:, 0])
    assert (header["physical_min"], header["physical_max"]) == (-512, 511.75)
    assert header["dimension"] == "uV"


@pytest.mark.parametrize("content", ["another signal", "junk", "empty"])
def test_exact_values_that_do_not_belong_are_passed_over(path, content):
    write_recording(path, Recording(noise(), 100))
    if content == "another signal":
        np.save(exact_path(path), noise(400)[::-1])
    else:
        exact_path(path).write_bytes(b"junk" * 100 * (content == "junk"))
    np.testing.assert_allclose(read_recording(path).samples[:350], noise(), atol=1e-3)


@pytest.mark.parametrize("rate_hz", [1.4, 19.7, 250, 1000 / 3, 1925.926, 2000.0371, 10050])
def test_any_rate_is_kept_and_gaps_fall_on_their_samples(path, rate_hz):
    n_samples = round(3.3 * rate_hz) + 2
    with EdfWriter(path, 1, rate_hz) as writer:
        writer.write(np.ones((n_samples, 1)))
        writer.skip(7)
        writer.write(np.ones((3, 1)))
    recording = read_recording(path)
    assert read_elsewhere(path)[1] == pytest.approx(rate_hz, rel=1e-6)
    assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-6)
    padding = range(n_samples + 10, len(recording.samples))
    assert gap_samples(recording) == [*range(n_samples, n_samples + 7), *padding]


def test_labels_keep_their_text(path):
    names = ["fist", "拳 ✊", "a<b>&'\"", "+1.5", "../x", "拳" * 170]
    labels = tuple(Annotation(name, 0.5 * n, 0.25) for n, name in enumerate(names))
    write_recording(path, Recording(noise(400), 100, labels))
    assert read_recording(path).labels == labels
    assert read_elsewhere(path)[2] == names


def test_separators_in_a_text_cannot_break_the_file(path):
    write_recording(path, Recording(noise(100), 100, (Annotation("a\x14b\0+9\x15c\nd", 0, 1),)))
    assert read_elsewhere(path)[2] == ["a b +9 c d"]


def test_more_annotations_than_a_record_holds_all_arrive(path):
    labels = tuple(Annotation(f"gesture {n}", n / 200, 0.005) for n in range(200))
    write_recording(path, Recording(noise(100), 100, labels))
    recording = read_recording(path)
    assert recording.labels == labels
    assert gap_samples(recording) == list(range(100, len(recording.samples)))


@given(st.lists(st.integers(0, 350), max_size=8))
def test_chunking_changes_nothing(tmp_path_factory, cuts):
    folder, samples = tmp_path_factory.mktemp("cuts"), BEYOND_16_BITS["counts that grow"]
    for name, pieces in [("whole", [samples]), ("cut", np.split(samples, sorted(cuts)))]:
        with EdfWriter(folder / name, 2, 100) as writer:
            for piece in pieces:
                writer.write(piece)
    after_the_date = slice(184, None)
    whole, cut = ((folder / name).read_bytes()[after_the_date] for name in ("whole", "cut"))
    assert whole == cut


def test_the_file_is_valid_at_every_moment(path):
    samples, copy = np.rint(100 * noise()), path.with_name("copy.edf")
    with EdfWriter(path, 2, 100) as writer:
        for piece in np.split(samples, 7):
            shutil.copy(path, copy)
            n_safe = writer.n_samples // 100 * 100
            np.testing.assert_array_equal(read_elsewhere(copy)[0][:n_safe], samples[:n_safe])
            writer.write(piece)
        writer.annotate("late", 3.2, 0.2)
        writer.flush()
        assert "late" in read_elsewhere(path)[2]


def test_a_gap_at_the_start_does_not_widen_the_scale(path):
    with EdfWriter(path, 2, 100) as writer:
        writer.skip(130)
        writer.write(WITHIN_16_BITS["large offset"][:70])
    assert gap_samples(read_recording(path)) == list(range(130))
    assert not exact_path(path).exists()


def test_memory_stays_bounded_even_while_rescaling(path):
    second = np.rint(100 * noise(1000, 4))
    with EdfWriter(path, 4, 1000) as writer:
        tracemalloc.start()
        for n in range(300):
            writer.write(second)
            writer.annotate("fist", n, 0.5)
        writer.write(second * 1000)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak_bytes < path.stat().st_size / 5


def test_running_out_of_room_leaves_a_valid_file(path):
    program = (
        "import sys, numpy\n"
        "from emgd.drivers.recordings.edf.writer import EdfWriter\n"
        "EdfWriter(sys.argv[1], 1, 1000).write(numpy.ones((9000, 1)))"
    )
    result = subprocess.run(
        [sys.executable, "-B", "-c", program, path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)),
        capture_output=True,
        text=True,
    )
    assert f"DriverError: cannot write {path}" in result.stderr
    np.testing.assert_array_equal(read_elsewhere(path)[0], np.ones((2000, 1)))


def test_an_existing_file_is_left_alone(path):
    path.write_text("precious")
    with pytest.raises(DriverError, match="Choose another name"):
        EdfWriter(path, 1, 100)
    assert path.read_text() == "precious"


def test_bad_input_is_refused_and_an_empty_file_removed(path):
    with EdfWriter(path, 2, 100) as writer:
        for samples in (np.full((1, 2), np.nan), np.zeros((1, 3)), np.zeros(2)):
            with pytest.raises(DriverError, match="finite samples of shape"):
                writer.write(samples)
        for annotation in (("", 0), ("x" * 513, 0), ("x", -1), ("x", 0, np.nan)):
            with pytest.raises(DriverError, match=r"[Gg]ive"):
                writer.annotate(*annotation)
    assert not list(path.parent.iterdir())
