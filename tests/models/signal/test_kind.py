import numpy as np
import pytest

from emgd.drivers import SimulatedWearer, read_recording
from emgd.models import LabelledSignal
from emgd.models.signal.kind import detect_kind, detect_mains_hz


@pytest.mark.parametrize(("n_channels", "rate_hz"), [(1, 2000), (8, 200), (16, 1000)])
@pytest.mark.parametrize("kind", ["raw", "envelope"])
def test_it_tells_raw_from_envelope(kind, n_channels, rate_hz):
    recording = SimulatedWearer(n_channels, rate_hz, kind).record(n_repetitions=1)
    assert detect_kind([LabelledSignal.of(recording)]) == kind


def test_drift_does_not_make_an_envelope():
    recording = SimulatedWearer(4).record(n_repetitions=1)
    drift = np.linspace(0, 5000, len(recording.samples))[:, None]
    assert detect_kind([LabelledSignal(recording.samples + drift, 1000, recording.labels)]) == "raw"


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("sleeve/sub-01_ses-1_run-01.edf", "raw"),
        ("sleeve/sub-01_ses-1_run-04.edf", "raw"),
        ("shift/sub-00_before.edf", "raw"),
        ("single/sub-01_ses-1_run-1.edf", "envelope"),
    ],
)
def test_real_recordings(data_folder, file, kind):
    assert detect_kind([LabelledSignal.of(read_recording(data_folder / file))]) == kind


@pytest.mark.parametrize("rate_hz", [200, 1000])
@pytest.mark.parametrize("mains_hz", [0, 50, 60])
def test_it_finds_the_mains(mains_hz, rate_hz):
    times_s = np.arange(20 * rate_hz)[:, None] / rate_hz
    noise = np.random.default_rng(0).normal(size=(len(times_s), 2))
    signal = LabelledSignal(noise + np.sin(2 * np.pi * mains_hz * times_s), rate_hz)
    assert detect_mains_hz([signal]) == mains_hz


@pytest.mark.parametrize(("kind", "rate_hz"), [("raw", 1000), ("envelope", 200)])
def test_clips_of_one_gesture_with_no_rest_are_enough(kind, rate_hz):
    recording, clips = SimulatedWearer(4, rate_hz, kind, mains_hz=60).record(hold_s=2.5), []
    for name, onset_s, _ in recording.labels:
        samples = recording.samples[round((onset_s + 0.5) * rate_hz) :][: 2 * rate_hz]
        clips.append(LabelledSignal(samples, rate_hz, [(name, 0, 2)]))
    assert detect_kind(clips) == kind
    assert detect_mains_hz(clips) in (0, 60)


def test_short_clips_are_pooled_to_find_the_mains():
    noise = np.random.default_rng(0).normal(size=(40, 300, 1))
    hum = 0.4 * np.sin(2 * np.pi * 60 * np.arange(300) / 200)[:, None]
    assert detect_mains_hz([LabelledSignal(clip, 200) for clip in noise]) == 0
    assert detect_mains_hz([LabelledSignal(clip + hum, 200) for clip in noise]) == 60
