import contextlib
import itertools
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from emgd.daemon.tools.demo.rig import running_rig
from tests.support.programs import wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def rig():
    with running_rig() as rig:
        yield rig


@contextlib.contextmanager
def example(output, script, *words):
    with output.open("w") as file:
        process = subprocess.Popen([sys.executable, EXAMPLES / script, *words], stdout=file)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def pause(rig, duration_s):
    """Let that much of the wearer's signal pass."""
    stop = rig.wearer.n_samples + duration_s * rig.wearer.rate_hz
    wait_until(lambda: rig.wearer.n_samples > stop)


def hold(rig, gesture):
    rig.perform(None)
    pause(rig, 0.8)
    rig.perform(gesture)
    wait_until(lambda: rig.client.state().gesture == gesture)
    pause(rig, 0.3)


def test_the_plain_subscriber_prints_events(rig, tmp_path):
    output = tmp_path / "output"
    with example(output, "subscriber.py", rig.name):
        both = re.compile(r"(?m)^[\d.]+ start/pinch\n[\d.]+ end/pinch$")
        wait_until(lambda: hold(rig, "pinch") or both.search(output.read_text()))
    assert (
        len([line for line in (EXAMPLES / "subscriber.py").read_text().splitlines() if line]) <= 10
    )


def test_the_gripper_follows_gestures_and_stops_on_a_fault(rig, tmp_path):
    output = tmp_path / "output"

    def steps():
        return [
            (float(mm), action)
            for mm, action in re.findall(r"(\S+) mm  (.*)\n", output.read_text())
        ]

    def travel_mm(action):
        """How far the gripper has moved while doing ``action``."""
        return sum(b[0] - a[0] for a, b in itertools.pairwise(steps()) if a[1].startswith(action))

    with example(output, "control_loop.py", "--name", rig.name) as process:
        wait_until(lambda: "holding" in output.read_text())
        hold(rig, "open")
        hold(rig, "fist")
        rig.device.unplug()
        wait_until(lambda: steps()[-1][1].startswith("stopped"))
        rig.perform(None)
        pause(rig, 0.5)
        rig.device.plug_in()
        wait_until(lambda: steps()[-1][1] == "holding")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    assert travel_mm("closing") < -1
    assert travel_mm("opening") > 1
    assert travel_mm("stopped") == travel_mm("holding") == 0
