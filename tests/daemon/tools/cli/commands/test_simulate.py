import os
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from emgd.drivers.profiles.load import load_profile
from tests.support.programs import EMGD, need_program, run_emgd
from tests.support.sources import Reader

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
