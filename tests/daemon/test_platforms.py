"""What can be tried here of macOS and Windows: the same code, with what they lack taken away."""

import subprocess
import sys

import pytest

from tests.support.daemon import Daemon

MAIN = "from emgd.daemon.tools.cli.main import main; main()"
MACOS = """
import os, sys, numpy, pylsl, platformdirs, serial, zoneinfo
sys.platform = "darwin"
for name in dir(os):
    if name.lower().startswith(("sched_", "o_path")):
        delattr(os, name)
"""
WINDOWS = """
import signal, socket, sys, numpy, pylsl, platformdirs, typer, asyncio, rich.console, zoneinfo
sys.platform = "win32"
del signal.SIGHUP, socket.AF_UNIX
sys.modules.update(dict.fromkeys(["fcntl", "termios", "grp", "pwd", "resource"]))
"""


def test_the_daemon_needs_no_call_of_linux_and_is_reached_in_a_deep_folder(tmp_path, monkeypatch):
    deep = tmp_path / ("deep" * 30)
    deep.mkdir()
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(deep))
    program = (sys.executable, "-c", MACOS + MAIN)
    options = ("--device", "envelope", "--port", "absent")
    with Daemon(*options, program=program) as daemon:
        assert (deep / "emgd" / daemon.name / "control").is_socket()
        second = [*program, "run", "--name", daemon.name, *options]
        result = subprocess.run(second, capture_output=True, text=True)
        assert (result.returncode, "already running" in result.stderr) == (2, True)
        assert daemon.stop() == 0


@pytest.mark.parametrize("words", [["run", "--device", "text"], ["service", "install"], ["lock"]])
def test_on_windows_the_daemons_commands_refuse_with_one_message(words):
    command = [sys.executable, "-c", WINDOWS + MAIN, *words]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "Windows" in result.stderr


def test_on_windows_the_client_and_the_overview_load():
    code = f"{WINDOWS}from emgd.daemon.client import Client; Client().close(); {MAIN}"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
