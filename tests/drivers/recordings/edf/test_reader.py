import tracemalloc

import edfio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.edf.writer import EdfWriter, write_recording
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.read import read_recording, stream_recording
from emgd.drivers.recordings.recording import GAP_ANNOTATION, Recording
from emgd.models.labelled import LabelledSignal
from tests.support.recording_files import edf_bytes, noise

A, B = noise().T
SIGNALS = {"EMG 1": (A, 100), "EMG 2": (B, 100)}
LABELS = (("fist", 0.5, 1.0), ("Faust öffnen", 2.25, 0.5))


@pytest.mark.parametrize(("bdf", "gain"), [(False, -20), (True, -9000)])
def test_samples_and_labels(inspect, bdf, gain):
    found = inspect(edf_bytes({"EMG 1": (gain * A, 100), "EMG 2": (B, 100)}, LABELS, bdf))
    recording = found.recording
    assert_array_equal(recording.samples, noise() * [gain, 1])
    assert (recording.rate_hz, recording.unit, recording.labels) == (100, "uV", LABELS)
    assert (found.format, recording.warnings) == ("BDF+" if bdf else "EDF+", ())


def test_physical_values_equal_those_of_edfio(inspect):
    content = edfio.Edf([edfio.EdfSignal(A / 7 - 30, 100, label="flexor")]).to_bytes()
    assert_array_equal(
        inspect(content).recording.samples[:, 0], edfio.read_edf(content).signals[0].data
    )


def test_other_signals_are_left_out_unless_named(inspect):
    others = {"ACC X": (A, 100), "ECG": (A, 100), "wrist": (A, 100), "EMG slow": (A[:40], 10)}
    content = edf_bytes(others | SIGNALS)
    found = inspect(content)
    assert_array_equal(found.recording.samples, noise())
    assert dict(found.left_out) == {
        "ACC X": "motion",
        "ECG": "not EMG",
        "wrist": "not named EMG",
        "EMG slow": "another rate",
    }
    assert inspect(content, columns=("emg slow",)).rate_hz == 10
    with pytest.raises(DriverError, match="mixes rates"):
        inspect(content, columns=("EMG slow", "ECG"))


def test_biosemi_triggers_are_labels(inspect):
    status = np.repeat([0, 3, 0, 4], 100) + 2.0**20
    recording = inspect(edf_bytes(SIGNALS | {"Status": (status, 100)}, bdf=True)).recording
    assert_array_equal(recording.samples, noise())
    assert recording.labels == (("3", 1, 1), ("4", 3, 1))


@pytest.mark.parametrize("count", [b"4 ", b"2 ", b"-1"])
def test_a_file_cut_by_a_kill_gives_its_whole_records(inspect, count):
    content = edf_bytes(SIGNALS, LABELS)
    recording = inspect(content[:236] + count + content[238:-9]).recording
    assert_array_equal(recording.samples, noise()[:300])
    assert recording.labels == LABELS
    assert "cut short" in recording.warnings[0]


def test_a_discontinuous_file_keeps_its_times(inspect):
    content = edf_bytes(SIGNALS, [("fist", 3.25, 0.5)]).replace(b"EDF+C", b"EDF+D")
    recording = inspect(content.replace(b"+3\x14", b"+8\x14").replace(b"+3.25", b"+8.25")).recording
    assert recording.gaps == ((GAP_ANNOTATION, 3, 5),)
    assert_array_equal(recording.samples[800:], noise()[300:])
    assert recording.labels == (("fist", pytest.approx(8.25), pytest.approx(0.5)),)


def test_the_daemons_gaps_are_exact_and_its_events_are_no_labels(tmp_path):
    path, rate_hz = tmp_path / "own.edf", 1259.259
    with EdfWriter(path, 2, rate_hz) as writer:
        writer.write(noise(1001))
        writer.skip(3003)
        writer.write(noise(2000))
        writer.annotate("emgd:start/fist", 0.1)
        writer.annotate("ready", 0.25, 0.25)
    recording = read_recording(path)
    assert recording.labels == (("ready", 0.25, 0.25),)
    spans = [
        (gap.onset_s * recording.rate_hz, gap.duration_s * recording.rate_hz)
        for gap in recording.gaps
    ]
    assert spans[0] == pytest.approx((1001, 3003), abs=1e-6)


def test_exact_samples_beside_the_file_are_used_for_any_columns(tmp_path):
    samples = np.random.default_rng(0).normal(size=(400, 3))
    write_recording(tmp_path / "fine.edf", Recording(samples, 100.0))
    recording = read_recording(tmp_path / "fine.edf", ReadOptions(columns=("3", "1")))
    assert_array_equal(recording.samples, samples[:, [2, 0]])


def test_a_given_rate_keeps_labels_on_their_samples(inspect):
    recording = inspect(edf_bytes(SIGNALS, LABELS[:1]), rate_hz=200).recording
    assert recording.labels == (("fist", 0.25, 0.5),)
    assert "overrides the 100 Hz" in recording.warnings[0]


@pytest.mark.parametrize(
    ("at", "text", "complaint"),
    [
        (252, b"x", "number of signals reads 'x'"),
        (252, b"9999", "ends inside its header"),
        (244, b"0", "duration of a record"),
        (244, b"0.000001", "outside the limits"),
    ],
)
def test_a_damaged_header_is_named(inspect, at, text, complaint):
    content = edf_bytes(SIGNALS)
    with pytest.raises(DriverError, match=complaint):
        inspect(content[:at] + text + content[at + len(text) :])


def streamed(path, options):
    """The samples by their number, and the numbers at which a break comes."""
    about, chunks = stream_recording(path, options)
    rows, breaks, n_next = {}, set(), 0
    for first, samples in chunks:
        if first != n_next or not len(samples):
            breaks.add(first)
        rows |= dict(enumerate(samples.tolist(), first))
        n_next = first + len(samples)
    return about, rows, breaks


@pytest.mark.parametrize("kind", ["counts", "exact", "discontinuous"])
@pytest.mark.parametrize("options", [ReadOptions(), ReadOptions(rate_hz=125, columns=("2",))])
def test_block_by_block_gives_the_samples_and_gaps_of_the_whole(tmp_path, kind, options):
    path, samples = tmp_path / "a.edf", noise(700) * (np.pi if kind == "exact" else 1)
    with EdfWriter(path, 2, 100) as writer:
        for first, n_lost in zip(range(0, 700, 100), (0, 30, 0, 70, 250, 0, 1), strict=True):
            writer.write(samples[first : first + 100])
            writer.skip(n_lost)
        writer.annotate("emgd:lock", 2.5)
    if kind == "discontinuous":
        content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
        path.write_bytes(content.replace(b"+10\x14\x14", b"+14\x14\x14"))
    whole = read_recording(path, options)
    about, rows, breaks = streamed(path, options)
    spans = LabelledSignal.of(whole).unbroken_spans()
    assert rows == {at: whole.samples[at].tolist() for span in spans for at in range(*span)}
    assert breaks == {first for first, _ in spans[1:]}
    assert (about.rate_hz, len(about.locks)) == (whole.rate_hz, 1)
    assert about.locks[0] == pytest.approx(whole.locks[0])


def test_block_by_block_takes_memory_that_does_not_grow(tmp_path):
    peaks = []
    for n_samples in (100_000, 400_000):
        values = noise(n_samples, 1)[:, 0]
        (tmp_path / "a.edf").write_bytes(edf_bytes({f"EMG {k}": (values, 1000) for k in range(16)}))
        tracemalloc.start()
        chunks = stream_recording(tmp_path / "a.edf", ReadOptions())[1]
        assert sum(len(samples) for _, samples in chunks) == n_samples
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
