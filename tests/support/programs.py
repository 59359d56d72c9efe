"""Running programs, and waiting for what they do."""

import io
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress

import pytest

from emgd.daemon.tools.cli.main import main
from emgd.models.errors import ModelWarning

EMGD = (sys.executable, "-m", "emgd.daemon")
UNIT_NICE = -15

# A shell's background job ignores SIGINT, and its children would inherit that and never stop.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def hurry(pid=0):
    """Give a process, or this thread, the units' priority where that is allowed.

    Otherwise a busy machine keeps it waiting for long enough that the daemon releases.
    """
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, pid, UNIT_NICE)


def missing(what, package):
    """Skip for want of a Debian package; fail where everything is meant to be installed."""
    stop = pytest.fail if os.environ.get("EMGD_REQUIRE_PROGRAMS") else pytest.skip
    stop(f"needs {what}: install the package {package}")


def need_program(program, package):
    """The path of a system program, without which the test cannot run."""
    return shutil.which(program) or missing(program, package)


def run_emgd(*words, **options):
    """Run the real command to its end."""
    return subprocess.run([*EMGD, *map(str, words)], capture_output=True, text=True, **options)


def call_emgd(*words, cwd="."):
    """As ``run_emgd``, but in this process, which saves up to two seconds of imports."""
    stdout, stderr, status = io.StringIO(), io.StringIO(), 0
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(action="default", category=ModelWarning),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
    ):
        patch.chdir(cwd)
        patch.setattr(sys, "argv", ["emgd", *map(str, words)])
        patch.setattr(warnings, "formatwarning", warnings.formatwarning)  # main replaces it
        warnings.showwarning = lambda *told: stderr.write(warnings.formatwarning(*told[:4]))
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


def output_of(*words, cwd="."):
    """What ``call_emgd`` prints for a command that must succeed."""
    done = call_emgd(*words, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, timeout_s=30.0):
    """The first true value of ``condition()``. The limit only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.01)
    return value
