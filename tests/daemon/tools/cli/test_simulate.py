import os
import shlex
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from emgd.daemon.recording.loading import read_signals
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.simulation.ble_device import SimulatedBleDevice
from emgd.drivers.simulation.fitting import fit_to_converter
from emgd.models.model_file import save_model
from emgd.models.recognizer import replay
from emgd.models.training import train
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import EMGD, need_program, run_emgd, wait_until
from tests.support.sources import Reader, reachable

SLEEVE = load_profile("sleeve")


@contextmanager
def simulating(*words):
    """The process, where it says that the device is, and the words of its ``emgd run`` line."""
    command = [*EMGD, "simulate", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip(), shlex.split(process.stdout.readline())
        finally:
            process.kill()


def test_a_file_arrives_exactly_from_its_first_sample(tmp_path):
    samples = np.random.default_rng(0).normal(0, 100, (400, 3))
    np.savetxt(tmp_path / "log.csv", samples, "%.17g", ",")
    port = str(tmp_path / "my port")
    with simulating(tmp_path / "log.csv", "--rate", 2000, "--port", port) as (process, where, run):
        assert where == port
        assert run == ["emgd", "run", "--device", "text", "--port", port, "--rate", "2000"]
        with Reader(load_profile("text"), port=port) as reader:
            assert reader.take(400) == samples.tolist()
        assert process.wait(30) == 0
    assert not os.path.lexists(port)


def test_the_wearer_plays_as_the_sleeve_until_told_to_stop(monkeypatch):
    need_program("dbus-daemon", "dbus-daemon")
    with simulating("--device", "sleeve") as (process, bus, run):
        assert run == [f"DBUS_SYSTEM_BUS_ADDRESS={bus}", "emgd", "run", "--device", "sleeve"]
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bus)
        with Reader(SLEEVE) as reader:
            rest = np.array(reader.take(200))
            process.terminate()
            assert process.wait(30) == 0
    assert np.all(np.abs(rest - 2048) < 200)
    assert np.all(rest.std(axis=0) > 1)
    assert not Path(bus.removeprefix("unix:path=")).parent.exists()


def test_a_file_that_does_not_fit_the_device_is_refused(tmp_path):
    np.savetxt(tmp_path / "log.csv", np.random.default_rng(0).normal(size=(400, 3)), "%.3f", ",")
    result = run_emgd("simulate", tmp_path / "log.csv", "--rate", 1000, "--device", "sleeve")
    assert (result.returncode, result.stdout) == (2, "")
    assert "sleeve sends 16 channels, not 3" in result.stderr


def play_as_sleeve(samples, model_path):
    """What subscribers get of the signal and the events, up to the end of the link."""
    with (
        reachable(SimulatedBleDevice(SLEEVE)) as sleeve,
        Daemon("--device", "sleeve", "--model", model_path) as daemon,
        Subscriber(f"{daemon.name}-signal") as signal,
        Subscriber(f"{daemon.name}-events") as events,
    ):
        assert sleeve.wait_for_reader(30)
        sleeve.play(samples)
        wait_until(lambda: len(signal.samples) >= len(samples))
        wait_until(lambda: events.markers()[-1].startswith("fault/"))
    return signal, events


def test_a_real_recording_as_the_sleeve_gives_its_samples_and_replays_events(data_folder, tmp_path):
    need_program("dbus-daemon", "dbus-daemon")
    paths = [data_folder / f"sleeve/sub-01_ses-1_run-{run:02}.edf" for run in (1, 2, 3, 11)]
    *training, unseen = [
        replace(signal, samples=fit_to_converter(signal.samples, SLEEVE.expected, gain=0.25)[0])
        for signal in read_signals(paths, ReadOptions())
    ]
    n_samples = 10 * round(100 * (unseen.labels[1].onset_s + 1.5))
    stretch = replace(unseen, samples=unseen.samples[:n_samples], labels=())
    model = train(training)
    save_model(model, tmp_path / "model.emgd")
    expected = list(replay(model, stretch))
    assert len(expected) >= 4
    for _ in range(3):
        signal, events = play_as_sleeve(stretch.samples, tmp_path / "model.emgd")
        if events.markers().count("ready") == 1:  # else this machine stalled, which is a fault
            break
    assert [sample.values for sample in signal.samples] == stretch.samples.tolist()
    gestures = [one for one in events.samples if one.values[0].startswith(("start/", "end/"))]
    assert [one.values[0] for one in gestures] == [f"{e.kind}/{e.gesture}" for e in expected]
    stamps_s = np.array([sample.stamp_s for sample in signal.samples])
    deciding = [np.abs(stamps_s - one.stamp_s).argmin() for one in gestures[:-1]]
    assert deciding == pytest.approx([event.sample for event in expected[:-1]], abs=1)
