"""``emgd bridge`` as a process, behind a real daemon that reads the simulated wearer."""

import os
import signal
import subprocess
import sys

import pytest

from emgd.daemon.client import State
from emgd.daemon.control import set_locked
from emgd.daemon.errors import UsageError
from emgd.daemon.tools.bridge.control_map import SHIPPED_MAPS, Axis, ControlMap
from emgd.daemon.tools.bridge.run import Bridge, parse_target
from emgd.daemon.tools.bridge.targets import PrintTarget
from tests.support.bridge import OscReceiver, bridging
from tests.support.daemon import Daemon
from tests.support.notify_socket import NotifySocket
from tests.support.programs import run_emgd, wait_until
from tests.support.worn import saved, simulated_model, wear

SLOW_HAND = """
[gestures]
fist = "close hand"
[axes."left hand/*"]
forward = "close hand"
speed = 0.05
"""
AXIS = "axis/left%20hand%2F%2A"


@pytest.fixture
def model_path(tmp_path):
    return saved(simulated_model(), tmp_path)


def test_a_lock_a_fault_a_lost_daemon_and_its_own_exit_each_end_the_action(tmp_path, model_path):
    (tmp_path / "map.toml").write_text(SLOW_HAND)

    def squeeze_moves_hand():
        """Not if this machine stalls meanwhile, and the bridge rightly stops."""
        worn.hold("fist")
        before = osc.at(AXIS)[-1]
        worn.play("fist", 0.2)
        return osc.at(AXIS)[-1] > before and osc.at("state")[-1][0] == "close hand"

    def close_hand_then(interrupt):
        wait_until(lambda: osc.at("state") and osc.at("state")[-1][3:] == [1, 0])
        wait_until(squeeze_moves_hand)
        since = len(osc.packets)
        interrupt()
        osc.wait_for("end", ["close hand"], since)
        worn.arm.wearer.perform(None)
        since = [packet.address.endswith("/end") for packet in osc.packets].index(True, since)
        wait_until(lambda: any(state[3:] != [1, 0] for state in osc.at("state", since)))
        return since

    def assert_still(since):
        wait_until(lambda: len(osc.at(AXIS, since)) > 3 and osc.at("state")[-1][3:] == [1, 0])
        assert len({position for (position,) in osc.at(AXIS, since)}) == 1

    with wear(model_path) as worn, OscReceiver() as osc:
        daemon, name = worn.daemon, worn.daemon.name
        with bridging(name, "--to", osc.url, "--map", tmp_path / "map.toml") as bridge:
            since = close_hand_then(lambda: set_locked(True, name))
            assert osc.at("state")[-1] == ["", 0, 0, 1, 1]
            set_locked(False, name)
            assert_still(since)

            since = close_hand_then(lambda: setattr(worn.device, "is_silent", True))
            worn.device.is_silent = False
            assert_still(since)

            since = close_hand_then(lambda: daemon.process.send_signal(signal.SIGSTOP))
            daemon.stop(signal.SIGKILL)
            options = ("--device", "text", *worn.device.run_options, "--model", model_path)
            with Daemon(*options, name=name) as worn.daemon:
                assert_still(since)
                worn.arm.wearer.perform("fist")
                osc.wait_for("start", ["close hand"], since)
                bridge.terminate()
                bridge.wait(20)
        wait_until(lambda: osc.at("state")[-1][3] == 0)
    assert osc.at("start") == osc.at("end")
    paths = {"start", "end", "state", AXIS}
    assert {packet.address for packet in osc.packets} == {f"/{name}/{path}" for path in paths}


def test_it_prints_with_no_target_and_sends_nothing_for_a_wrong_map(tmp_path, model_path):
    (tmp_path / "map.toml").write_text('[gestures]\nfsit = "close"')
    with wear(model_path) as worn, OscReceiver() as osc, NotifySocket(tmp_path / "n") as systemd:
        name, environment = worn.daemon.name, os.environ | {"NOTIFY_SOCKET": systemd.address}
        with bridging(name, stdout=subprocess.PIPE, env=environment) as bridge:
            options = ("--name", name, "--to", osc.url, "--map", tmp_path / "map.toml")
            refusal = run_emgd("bridge", *options, timeout=30)
            lines = map(str.strip, bridge.stdout)
            assert "ready" in lines
            worn.hold("pinch")
            assert "start pinch" in lines
            bridge.send_signal(signal.SIGTSTP)
            assert list(lines)[-2:] == ["end pinch", "fault stopped"]
            bridge.wait(20)
        assert {"READY=1", "STATUS=ready", "STOPPING=1"} <= set(systemd.messages())
    assert (refusal.returncode, osc.packets) == (2, [])
    assert "map.toml: [gestures] names 'fsit'" in refusal.stderr.splitlines()[-1]
    assert "stopped" not in refusal.stderr


def test_a_later_model_that_does_not_fit_is_a_fault_until_one_does(capsys):
    bridge = Bridge(ControlMap(axes={"hand": Axis("fist")}), "map", PrintTarget())
    beats = [(None, ("fist",))] * 30 + [("fist", ("fist",))] * 4 + [("wave", ("wave",))] * 4
    for number, (gesture, gestures) in enumerate([*beats, (None, ("wave", "fist"))]):
        state = State(gesture, 1.0, 1.0, healthy=True)
        state.gestures = gestures
        bridge.take(state, 0.02 * number)
    assert [line.partition(" |")[0] for line in capsys.readouterr().out.splitlines()] == [
        "ready",
        "axis hand 0.00",
        "start fist",
        "axis hand 0.06",
        "end fist",
        "fault wrong-map",
        "ready",
    ]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("ros", "Did you mean 'ros2'"),
        ("/dev/ttyACM1", "Did you mean serial:/dev/ttyACM1"),
        ("serial:", "serial:PORT"),
        ("127.0.0.1:9000", "osc://HOST:PORT"),
        *[
            (f"osc://{place}", "a host and a port")
            for place in ("127.0.0.1", ":9000", "127.0.0.1:0", "127.0.0.1:70000", "[::1:9000")
        ],
    ],
)
def test_a_bad_target_is_refused(target, message):
    with pytest.raises(UsageError, match=message):
        parse_target(target)


def test_without_rclpy_one_message_says_what_to_source():
    code = "import sys; sys.modules['rclpy'] = None; from emgd.daemon.__main__ import main; main()"
    command = [sys.executable, "-c", code, "bridge", "--to", "ros2"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "source /opt/ros/" in result.stderr


def test_the_maps_and_the_sketch_can_be_printed():
    assert run_emgd("bridge", "--show", "sleeve").stdout == SHIPPED_MAPS["sleeve"].read_text()
    assert "void loop()" in run_emgd("bridge", "--show", "servo").stdout
