"""Commands that run for a while, when their terminal goes away."""

import re
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import EMGD

PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}


def test_a_hang_up_leaves_no_port_behind(tmp_path):
    port = tmp_path / "port"
    command = ["env", "--default-signal=HUP", *EMGD, "simulate", "--port", port]
    with subprocess.Popen(command, **PIPES) as process:
        assert process.stdout.readline().strip() == str(port)
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 0
    assert not port.is_symlink()


@pytest.mark.parametrize("words", [["monitor", "--http-port", "0"], ["simulate"]])
def test_nohup_is_obeyed(words):
    with subprocess.Popen(["nohup", *EMGD, *words], **PIPES) as process:
        assert process.stdout.readline()
        status = Path(f"/proc/{process.pid}/status").read_text()
        process.terminate()
        assert process.wait() == 0
    ignored = int(re.search(r"SigIgn:\s*(\w+)", status)[1], 16)
    assert ignored & 1 << (signal.SIGHUP - 1)
