import stat
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.recorder import Recorder
from emgd.drivers.recordings.read import read_recording
from emgd.drivers.simulation.wearer import GESTURES, SimulatedWearer
from emgd.drivers.source import SignalInfo
from emgd.models.labelled import Label, LabelledSignal
from emgd.models.recognizer import Recognizer, replay
from emgd.models.training import train
from tests.support.programs import wait_until
from tests.support.recorded import recorded_markers

RATE_HZ = 500
INFO = SignalInfo(6, RATE_HZ)


@pytest.fixture(scope="module")
def trained():
    """A model, and unseen samples of the same simulated arm."""
    wearer = SimulatedWearer(INFO.n_channels, RATE_HZ)
    lesson = wearer.record(GESTURES[:3])
    labels = tuple(Label(*label) for label in lesson.labels)
    model = train([LabelledSignal(lesson.samples, RATE_HZ, labels)])
    return model, wearer.record(GESTURES[:3], n_repetitions=2, rest_s=2.5).samples


class Loop:
    """Drives a recognizer and a recorder side by side, as the daemon does."""

    def __init__(self, recorder, model, first_sample=0):
        self.recorder, self.events = recorder, []
        self.recognizer = Recognizer(model, first_sample=first_sample)
        recorder.begin(INFO, RATE_HZ, model.step_samples)

    def feed(self, samples):
        self.recorder.write(self.recognizer.n_samples, samples)
        self._publish(self.recognizer.process(samples))

    def lose(self, n_samples):
        self.recorder.interrupt()
        self._publish(self.recognizer.interrupt(n_samples))

    def withhold(self, samples):
        self.recorder.write(self.recognizer.n_samples, samples, is_seen=False)
        self.lose(len(samples))

    def _publish(self, events):
        for event in events:
            self.recorder.event(f"{event.kind}/{event.gesture}", event.sample)
            self.events.append((f"{event.kind}/{event.gesture}", event.sample))


def replayed(model, path):
    recording = read_recording(path)
    assert recording.labels == ()
    gaps = tuple((gap.onset_s, gap.duration_s) for gap in recording.gaps)
    events = replay(model, LabelledSignal(recording.samples, recording.rate_hz, gaps=gaps))
    return [(f"{event.kind}/{event.gesture}", event.sample) for event in events]


@settings(max_examples=8)
@given(
    first_sample=st.integers(0, 10**9),
    gain=st.sampled_from([1, 1.000001]),
    mishaps=st.dictionaries(st.integers(0, 99), st.sampled_from([0, 1, 777, "unseen"]), max_size=5),
)
def test_replay_gives_the_published_events(tmp_path_factory, trained, first_sample, gain, mishaps):
    model, samples = trained
    recorder = Recorder(tmp_path_factory.mktemp("replay"), "arm")
    loop = Loop(recorder, model, first_sample)
    for index, piece in enumerate(np.array_split(gain * samples, 100)):
        if mishaps.get(index) == "unseen":
            loop.withhold(piece)
        else:
            loop.feed(piece)
            if index in mishaps:
                loop.lose(mishaps[index])
    loop.lose(0)
    recorder.close(timeout_s=30)
    origin = first_sample - first_sample % model.step_samples
    published = [(marker, sample - origin) for marker, sample in loop.events]
    assert len(published) >= 4
    assert replayed(model, recorder.path) == published == recorded_markers(recorder.path)


def test_files_follow_on_without_cutting_a_gesture_or_losing_a_sample(tmp_path, trained):
    model, samples = trained
    recorder = Recorder(tmp_path, "arm", file_s=7.5)
    loop = Loop(recorder, model)
    for piece in np.array_split(samples, 331):
        loop.feed(piece)
    recorder.close(timeout_s=30)
    paths, events, origin = sorted(tmp_path.iterdir()), [], 0
    assert len(paths) >= 3
    for path in paths:
        recording = read_recording(path)
        n_real = round(recording.gaps[0].onset_s * RATE_HZ) if recording.gaps else None
        real = recording.samples[:n_real]
        np.testing.assert_array_equal(real, samples[origin : origin + len(real)])
        assert origin % model.step_samples == 0
        events += [(marker, origin + sample) for marker, sample in replayed(model, path)]
        origin += len(real)
    assert origin == len(samples)
    assert [marker for marker, _ in events] == [marker for marker, _ in loop.events]
    # Replay learns the present level of rest afresh in each file.
    assert [n for _, n in events] == pytest.approx([n for _, n in loop.events], abs=RATE_HZ / 10)


def test_a_long_absence_or_a_new_signal_starts_a_new_private_file(tmp_path):
    folder = tmp_path / "new"
    recorder = Recorder(folder, "../left arm")
    recorder.event("fault/no-device", 0)
    recorder.begin(INFO, RATE_HZ)
    recorder.write(0, np.ones((500, 6)))
    recorder.write(10**7, np.ones((500, 6)))
    recorder.begin(SignalInfo(2, 100), 100)
    recorder.write(0, np.ones((100, 2)))
    recorder.close(timeout_s=30)
    paths = sorted(folder.iterdir(), key=lambda path: path.stat().st_size)
    assert [read_recording(path).samples.shape for path in paths] == [(100, 2), (500, 6), (500, 6)]
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_a_hung_disk_costs_a_gap_and_never_holds_up_the_caller(tmp_path, caplog):
    disk_is_back = threading.Event()

    class HungFolder(type(tmp_path)):
        def exists(self):
            disk_is_back.wait()
            return super().exists()

    recorder = Recorder(HungFolder(tmp_path), "arm")
    recorder.begin(SignalInfo(1, 100), 100)
    for second in range(50):
        recorder.write(100 * second, np.ones((100, 1)))
    n_dropped = recorder.dropped_samples
    disk_is_back.set()
    wait_until(lambda: recorder.path and recorder.path.stat().st_size > 31 * 1224)
    recorder.write(5000, np.ones((100, 1)))
    recorder.close(timeout_s=30)
    assert n_dropped == 1900
    assert sum(gap.duration_s for gap in read_recording(recorder.path).gaps) == 19
    assert caplog.text.count("too slow") == 1


def test_a_failure_stops_the_recording_with_one_message(tmp_path, caplog):
    with Recorder(tmp_path / "stick", "arm") as recorder:
        (tmp_path / "stick").rmdir()
        recorder.begin(INFO, RATE_HZ)
        recorder.write(0, np.ones((10, 6)))
        assert "cannot write" in wait_until(lambda: recorder.error)
        recorder.write(10, np.ones((10, 6)))
    wait_until(lambda: caplog.text.count("recording stopped") == 1)


def test_an_unusable_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UsageError, match="Give --record a folder"):
        Recorder(tmp_path / "file", "arm")
