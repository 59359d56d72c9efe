import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.demo.rig import lsl_on_loopback, running_rig
from emgd.daemon.tools.demo.show import Attempt, Examiner
from tests.support.daemon import Daemon
from tests.support.programs import EMGD, need_program, run_emgd, wait_until


@pytest.fixture
def private(tmp_path):
    """An environment in which every file that a command leaves behind lands in ``tmp_path``."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    return kept | {"TMPDIR": str(tmp_path), "HOME": str(tmp_path)}


def is_running(name):
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if f"run\0--name\0{name}\0".encode() in path.read_bytes():
                return True
        except OSError:
            continue
    return False


def test_the_default_demo_recognizes_and_releases_with_no_system_program(private, tmp_path):
    result = run_emgd("demo", env=private | {"PATH": ""}, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    rows = re.findall(r"(?m)^  (\w+) +start/(\w+) +\d+ ms +right$", result.stdout)
    counts = re.search(r"(\d+) right, (\d+) wrong, (\d+) missed", result.stdout).groups()
    assert all(cue == gesture for cue, gesture in rows)
    # A machine that stalls for 200 ms makes the daemon release, rightly, in mid-gesture.
    assert len(rows) == int(counts[0]) >= 2 / 3 * sum(map(int, counts)) >= 2
    assert re.search(r"end/fist came after \d+ ms, then fault/no-", result.stdout)
    assert re.search(r"unlock came after \d+ ms", result.stdout)
    assert "nothing started" in result.stdout
    assert "Next: emgd" in result.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("device", ["envelope", "sleeve"])
def test_the_other_devices_carry_the_wearers_gestures(device):
    if device == "sleeve":
        need_program("dbus-daemon", "dbus-daemon")
    with running_rig(device) as rig:
        examiner = Examiner(rig)
        examiner.rest()
        trial = wait_until(lambda: (one := examiner.try_gesture("open")).starts and one)
    assert set(trial.starts) == {"open"}
    assert trial.delay_s > 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_takes_its_daemon_along(private, tmp_path, stream_name, ending):
    words = [*EMGD, "demo", "--device", "envelope", "--name", stream_name]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=private, **pipes) as demo:
        demo.stdout.readline()
        assert is_running(stream_name)
        demo.send_signal(ending)
        assert "Traceback" not in demo.communicate()[1]
    wait_until(lambda: not is_running(stream_name))
    if ending == signal.SIGINT:
        assert list(tmp_path.iterdir()) == []


def test_a_name_in_use_is_refused(tmp_path):
    with (
        Daemon("--device", "text", "--port", tmp_path / "absent") as other,
        pytest.raises(UsageError, match="already running"),
        running_rig(name=other.name, is_trained=False),
    ):
        pass


def test_a_configuration_that_reaches_the_network_is_set_aside(tmp_path, monkeypatch):
    lab = tmp_path / "lab.cfg"
    lab.write_text("[multicast]\nResolveScope = site\n")
    monkeypatch.setenv("LSLAPICFG", str(lab))
    with lsl_on_loopback():
        assert "ResolveScope = machine" in Path(os.environ["LSLAPICFG"]).read_text()


@pytest.mark.parametrize(
    ("starts", "verdict"),
    [
        ((), "missed"),
        (("a",), "right"),
        (("b",), "wrong"),
        (("b", "a"), "wrong"),
        (("a", "a"), "wrong"),
    ],
)
def test_only_one_start_with_the_cued_name_is_right(starts, verdict):
    assert Attempt("a", starts, 0.1).verdict == verdict
