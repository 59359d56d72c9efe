"""``emgd run --record``, with the real daemon on a pseudo-terminal."""

import json
import resource
import signal
import stat

import mne
import numpy as np
import pytest

from emgd.drivers.recordings.read import read_recording
from emgd.drivers.simulation.wearer import SimulatedWearer
from tests.support.programs import run_emgd, wait_until
from tests.support.recorded import recorded_markers
from tests.support.worn import saved, simulated_model, wear


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    return saved(simulated_model(), tmp_path_factory.mktemp("model"))


def gestures_only(markers):
    return [marker for marker in markers if marker[0].startswith(("start/", "end/"))]


def test_replay_gives_the_published_events_also_across_faults(model_path, tmp_path):
    with wear(model_path, "--record", tmp_path) as worn:
        worn.hold("open")
        since = worn.hold("fist")
        worn.device.unplug()
        worn.events.wait_for("end/fist", since)
        worn.device.plug_in()
        since = worn.hold("pinch")
        worn.device.is_silent = True
        worn.events.wait_for("fault/no-data", since)
        worn.device.is_silent = False
        since = worn.hold("fist")
        assert worn.daemon.stop() == 0
        worn.events.wait_for("end/fist", since)
        published = gestures_only((one.values[0], one.stamp_s) for one in worn.events.samples)

    (path,) = tmp_path.iterdir()
    lines = run_emgd("replay", path, "--model", model_path, "--json", check=True).stdout
    events = map(json.loads, lines.splitlines())
    replayed = [(f"{one['event']}/{one['gesture']}", round(1000 * one["t"])) for one in events]
    assert replayed == gestures_only(recorded_markers(path))
    assert [marker for marker, _ in replayed] == [marker for marker, _ in published]
    assert {"fault/no-data", "ready"} <= {marker for marker, _ in recorded_markers(path)}
    assert mne.io.read_raw_edf(path, verbose="warning").info["nchan"] == 16
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    refusal = run_emgd("train", path, "-o", tmp_path / "accident.emgd")
    assert refusal.returncode == 2
    assert "label" in refusal.stderr


def test_a_kill_loses_at_most_two_seconds(tmp_path):
    with wear(None, "--record", tmp_path, "--rate", 1000) as worn:
        n_samples = worn.daemon.wait_for(lambda status: status.samples > 3500).samples
        worn.daemon.stop(signal.SIGKILL)
    (path,) = tmp_path.iterdir()
    samples = read_recording(path).samples
    assert len(samples) >= n_samples - 2000
    assert mne.io.read_raw_edf(path, verbose="warning").n_times == len(samples)
    assert recorded_markers(path)[0][0] == "ready"
    # The wearer was at rest throughout, so the same seed gives what the device sent.
    sent = SimulatedWearer().read(worn.arm.wearer.n_samples)
    (first,) = np.flatnonzero((sent == samples[0]).all(axis=1))
    np.testing.assert_array_equal(samples[:500], sent[first : first + 500])


def test_a_full_disk_stops_the_recording_but_not_the_events(model_path, tmp_path):
    with wear(model_path, "--record", tmp_path) as worn:
        path = wait_until(lambda: next(tmp_path.iterdir(), None))
        n_bytes = path.stat().st_size + 40_000
        resource.prlimit(worn.daemon.process.pid, resource.RLIMIT_FSIZE, (n_bytes, n_bytes))
        status = worn.daemon.wait_for(lambda status: status.recording_error)
        worn.hold("fist")
        assert worn.daemon.stop() == 0
        assert worn.daemon.log().count("recording stopped") == 1
    assert str(path) in status.recording_error
    assert len(read_recording(path).samples) >= 2000
    assert recorded_markers(path)[0][0] == "ready"
