"""A real rclpy subscriber over DDS, in a network namespace that has nothing but loopback."""

import json
import os
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from emgd.daemon.tools.bridge.ros import ros_name
from emgd.drivers import SimulatedWearer, read_recording
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.models import LabelledSignal, train
from tests.support.bridge import bridging
from tests.support.daemon import Daemon
from tests.support.programs import EMGD, hurry, missing, need_program, wait_until
from tests.support.worn import saved, simulated_model

ROS = Path(sys.prefix, "ros")
ECHO = Path(__file__).parents[3] / "support" / "ros_echo.py"
OK, ERROR = 0, 2


@pytest.fixture(scope="module")
def sourced():
    """The environment that a setup.bash would make."""
    packages = next(ROS.glob("lib/python*/site-packages"), None)
    if packages is None or not (packages / "rclpy").is_dir():
        if sys.version_info[:2] != (3, 11) or os.uname().machine != "x86_64":
            pytest.skip("the ROS 2 wheels are for CPython 3.11 on x86-64")
        missing("ROS 2", f"list ros-wheels.txt in {ROS}, as `make test` does")
    libraries = [ROS / "lib", ROS / "lib64", *packages.glob("ros_*.libs")]
    return os.environ | {
        "PYTHONPATH": str(packages),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
        "AMENT_PREFIX_PATH": str(ROS),
        "ROS_LOG_DIR": os.environ["XDG_STATE_HOME"],
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would pass the namespace by
    }


@pytest.fixture(scope="module")
def confined():
    """The words that run a program in the private network."""
    need_program("ip", "iproute2")
    script = "ip link set dev lo up && echo up && exec cat"
    command = [
        need_program("unshare", "util-linux"),
        "--map-root-user",
        "--net",
        "sh",
        "-c",
        script,
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this kernel or container allows no private network")
        yield ("nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials")


@contextmanager
def robot(confined, sourced, model, folder, *options):
    """A device, a daemon, a bridge and a subscriber. Gives the device, bridge and messages."""
    name, heard = f"7.left-{uuid.uuid4().hex[:8]}", {"events": [], "joy": [], "diagnostics": []}
    program = (*confined, *EMGD)
    with ExitStack() as stack:
        command = [*confined, sys.executable, "-P", ECHO, f"/{ros_name(name)}"]
        echo = stack.enter_context(subprocess.Popen(command, env=sourced, stdout=subprocess.PIPE))

        def collect():
            for topic, value in map(json.loads, echo.stdout):
                heard[topic].append(value)

        reader = threading.Thread(target=collect)
        reader.start()
        stack.callback(reader.join)
        stack.callback(echo.kill)
        bridge = bridging(name, "--to", "ros2", *options, program=program, env=sourced)
        bridge = stack.enter_context(bridge)
        device = simulate_device(load_profile("text"), model.n_channels, model.rate_hz)
        stack.enter_context(device)
        words = ("--device", "text", *device.run_options, "--model", saved(model, folder))
        stack.enter_context(Daemon(*words, name=name, program=program))
        wait_until(lambda: heard["joy"] and heard["diagnostics"])
        yield device, bridge, heard


def test_a_name_becomes_one_that_ros_takes():
    names = ("emgd", "left-arm", "2.b", "_a--b_")
    assert [ros_name(name) for name in names] == ["emgd", "left_arm", "emgd_2_b", "a_b"]


def test_events_buttons_and_health_arrive_and_the_exit_releases(confined, sourced, tmp_path):
    wearer = SimulatedWearer()
    with (
        robot(confined, sourced, simulated_model(), tmp_path) as (device, bridge, heard),
        device.playing(wearer.read),
    ):
        wait_until(lambda: heard["diagnostics"][-1]["level"] == OK and wearer.n_samples > 700)
        assert heard["diagnostics"][-1]["buttons"] == "fist, open, pinch"
        wearer.perform("open")
        wait_until(lambda: heard["joy"][-1] == [[0, 1, 0], []])
        bridge.terminate()
        bridge.wait(20)
        wait_until(lambda: heard["events"][-3:] == ["start/open", "end/open", "fault/stopped"])
        wait_until(lambda: heard["joy"][-1] == [[0, 0, 0], []])
        wait_until(lambda: heard["diagnostics"][-1]["level"] == ERROR)


def test_a_real_sleeve_recording_reaches_a_subscriber(confined, sourced, data_folder, tmp_path):
    paths = sorted((data_folder / "sleeve").glob("sub-01_ses-1_run-*.edf"))
    *lessons, unseen = (read_recording(path) for path in paths[:3])
    model = train([LabelledSignal.of(lesson) for lesson in lessons])
    (first, onset_s, _), (second, change_s, _) = unseen.labels[:2]
    stretch = slice(*(round(at_s * unseen.rate_hz) for at_s in (onset_s - 1, change_s + 2)))
    path = tmp_path / "map.toml"
    path.write_text(f'[axes.wrist]\nforward = "{first}"\nback = "{second}"\nspeed = 0.25')
    with robot(confined, sourced, model, tmp_path, "--map", path) as (device, _, heard):
        device.wait_for_reader()
        with ThreadPoolExecutor(initializer=hurry) as player:  # hardware waits for no processor
            player.submit(device.play, unseen.samples[stretch]).result()
        wait_until(lambda: heard["events"][-2:] == [f"end/{second}", "fault/no-data"])
    starts = [event for event in heard["events"] if event.startswith("start/")]
    assert (starts[0], starts[-1]) == (f"start/{first}", f"start/{second}")
    positions = [axes[0] for _, axes in heard["joy"]]
    assert positions[0] == 0
    # It goes forward and then back. How far depends on the wearer's strength.
    assert max(positions) - 0.05 > positions[-1]
