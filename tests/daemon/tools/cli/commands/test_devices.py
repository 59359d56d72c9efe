import json
import shlex

import numpy as np
import pytest

from emgd.drivers.profiles.load import builtin_names, load_profile
from emgd.drivers.simulation.ble_device import SimulatedBleDevice
from emgd.drivers.simulation.lsl_device import SimulatedLslDevice
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.simulation.simulate import simulate_device
from tests.support.daemon import Daemon
from tests.support.decoding import random_signal
from tests.support.programs import need_program, run_emgd
from tests.support.sources import reachable


def test_it_lists_ble_devices_streams_and_profiles():
    need_program("dbus-daemon", "dbus-daemon")
    with (
        reachable(SimulatedBleDevice(load_profile("npg-lite"))) as near,
        SimulatedLslDevice(load_profile("lsl"), 4, 512.0) as amplifier,
    ):
        report = json.loads(run_emgd("devices", "--json", "--seconds", 1.5).stdout)
    assert [(one["address"], one["profile"]) for one in report["ble"]] == [
        (near.address, "npg-lite")
    ]
    [stream] = [one for one in report["lsl"] if one["name"] == amplifier.name]
    assert (stream["n_channels"], stream["rate_hz"]) == (4, 512)
    assert [one["name"] for one in report["profiles"]] == builtin_names()


def test_without_bluetooth_it_says_why_and_lists_the_rest():
    result = run_emgd("devices", "--seconds", 0.1)
    assert (result.returncode, result.stderr) == (0, "")
    assert "systemctl start bluetooth" in result.stdout
    assert "16 × 1000 Hz" in result.stdout


def test_given_a_port_it_prints_the_line_that_runs_it():
    text = load_profile("text")
    read = random_signal(text, 3)
    with (
        SimulatedSerialDevice(text, 3, 500.0, baud=230400) as device,
        device.playing(lambda n: read(n) * [1, 0, 1]),
    ):
        report = run_emgd("devices", device.port, "--seconds", 1).stdout
    run, _, rate = report.splitlines()[-1].partition(" --rate ")
    assert run == f"emgd run --device text --port {device.port} --baud 230400"
    assert float(rate) == pytest.approx(500, rel=0.25)
    assert "3 (flat: 2)" in report


@pytest.mark.parametrize(("name", "rate_hz"), [("text", 9.9), ("tcp", 4.0)])
def test_the_printed_line_runs_however_slow_the_sketch(name, rate_hz):
    profile, rng = load_profile(name), np.random.default_rng(0)
    with (
        simulate_device(profile, 1, rate_hz) as device,
        device.playing(lambda n: rng.integers(400, 600, (n, 1)).astype(float)),
    ):
        report = run_emgd("devices", device.location, "--device", name).stdout
        with Daemon(*shlex.split(report.splitlines()[-1])[2:]) as daemon:
            status = daemon.wait_for(lambda status: status.healthy and status.samples > 10)
    assert status.rate_hz == pytest.approx(rate_hz, rel=0.1)


def test_a_network_address_needs_its_profile():
    result = run_emgd("devices", "127.0.0.1:3333")
    assert result.returncode == 2
    assert "--device tcp" in result.stderr


def test_a_shown_profile_is_a_working_copy(tmp_path):
    (tmp_path / "sleeve.toml").write_text(run_emgd("devices", "--show", "sleeve").stdout)
    assert load_profile(tmp_path / "sleeve.toml") == load_profile("sleeve")


def test_a_missing_port_gets_one_message(tmp_path):
    result = run_emgd("devices", tmp_path / "port")
    assert result.returncode == 2
    assert result.stderr.startswith(f"emgd: {tmp_path / 'port'} does not exist")
