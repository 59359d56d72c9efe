import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from emgd.drivers.errors import DriverError
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.serial_device import SimulatedCyton
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.source import SignalInfo
from tests.support.daemon import Daemon, Subscriber
from tests.support.decoding import random_samples
from tests.support.programs import wait_until
from tests.support.sources import Reader, write_playback_file
from tests.support.worn import saved, train_simulated

pytest.importorskip("brainflow", reason="needs the extra brainflow")


def is_running(pid):
    try:
        return b"brainflow" in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False


def board_processes(parent_pid):
    """The ids of the processes in which this one runs BrainFlow."""
    children = Path(f"/proc/{parent_pid}/task").glob("*/children")
    return [int(pid) for path in children for pid in path.read_text().split() if is_running(pid)]


def test_the_synthetic_board_is_read_and_leaves_no_process():
    with Reader(load_profile("brainflow:synthetic")) as reader:
        assert np.std(reader.take(50), axis=0).min() > 0
        [child] = board_processes(os.getpid())
    assert reader.infos == [SignalInfo(16, 250, "microvolts")]
    assert not is_running(child)


def test_an_error_is_quoted_until_the_file_comes_and_then_it_plays_exactly(tmp_path):
    path, samples = tmp_path / "my arm, left.csv", np.arange(400.0).reshape(50, 8) / 4
    samples[20, 3] = np.nan
    with Reader(load_profile(f"brainflow:playback_file,file={path},master_board=0")) as reader:
        assert "BrainFlow cannot read" in reader.fault("no-device")
        write_playback_file(path, samples, 250)
        assert reader.take(50) == [*samples[:20].tolist(), None, *samples[21:].tolist()]


def test_a_stall_and_a_crash_in_brainflow_each_release_and_are_mended(tmp_path):
    wearer, path = SimulatedWearer(8, 200.0), tmp_path / "arm.csv"
    model_path = saved(train_simulated(wearer), tmp_path)
    rest = wearer.read(200)
    wearer.perform("fist")
    device = f"brainflow:playback_file,file={path},master_board=cyton"
    with (
        Daemon("--device", device, "--rate", 200, "--model", model_path) as daemon,
        Subscriber(f"{daemon.name}-events") as events,
    ):
        write_playback_file(path, np.vstack([rest, wearer.read(6000)]), 200)
        since = 0
        for number, fault in [(signal.SIGSTOP, "no-data"), (signal.SIGKILL, "no-device")]:
            events.wait_for("start/fist", since)
            since = len(events.samples)
            os.kill(board_processes(daemon.process.pid)[0], number)
            events.wait_for(f"fault/{fault}", since)
            assert events.markers(since)[0] == "end/fist"
            since = len(events.samples)
        events.wait_for("start/fist", since)
        [child] = board_processes(daemon.process.pid)
        assert "BrainFlow crashed" in daemon.log()
        daemon.process.kill()
        wait_until(lambda: not is_running(child))


def test_a_cyton_is_rewired_for_emg():
    cyton = load_profile("cyton")
    with (
        SimulatedCyton(cyton) as device,
        Reader(load_profile("brainflow:cyton"), port=device.port) as reader,
    ):
        samples = random_samples(cyton, 20)
        assert device.wait_for_reader(30), reader.faults
        device.send(samples)
        np.testing.assert_allclose(reader.take(20), samples, rtol=1e-6)


@pytest.mark.parametrize("board", ["cyton_daisy", "CYTON_DAISY_BOARD", "Cyton-Daisy", "2"])
def test_a_board_by_name_or_number(board):
    source = open_source(load_profile(f"BrainFlow:{board}"), port="p")
    assert source.expected == SignalInfo(16, 125, "microvolts")


def test_a_board_in_a_profile_file(tmp_path):
    text = '[brainflow]\nboard = "playback_file"\nparams = { file = "f", master_board = 1 }'
    (tmp_path / "mine.toml").write_text(text)
    assert open_source(load_profile(tmp_path / "mine.toml")).expected.n_channels == 4


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("brainflow", "has no board ''"),
        ("brainflow:cyten", "Did you mean cyton"),
        ("brainflow:emotibit", "no EMG channels"),
        ("brainflow:playback_file", "master_board=cyton"),
        ("brainflow:cyton,prot=1", "no parameter 'prot'"),
        ("brainflow:cyton,timeout=long", "whole number"),
    ],
)
def test_a_wrong_board_or_parameter_is_refused(device, message):
    with pytest.raises(DriverError, match=message):
        open_source(load_profile(device))


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(DriverError, match=r"pip install 'emgd\[brainflow\]'"):
        open_source(load_profile("brainflow:synthetic"))
