import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from emgd.daemon.errors import user_message
from emgd.daemon.tools.cli.main import COMMANDS, build_app
from emgd.models import ModelError

NAMES = [name for names in COMMANDS.values() for name in names]


def test_the_overview_lists_every_command_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "emgd.daemon", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"\n  {name} " in done.stdout for name in NAMES)
    assert not {"numpy", "pylsl", "aiohttp", "rich"} & set(done.stderr.split())


@pytest.mark.parametrize("name", NAMES)
def test_each_command_has_help(name):
    result = CliRunner().invoke(build_app(name), [name, "--help"])
    assert (result.exit_code, "Usage" in result.output) == (0, True)
    assert not re.search(r"<(bool|list|str|int|float|Path)", result.output)


@pytest.mark.parametrize(
    ("python", "typed"),
    [
        ("`channels`", "--channels"),
        ('`kind="envelope"`', "--signal envelope"),
        ("`one_gesture=True`", "--one-gesture"),
        ("`wake='double tap'`", "--wake 'double tap'"),
        ("`segmenter.window_s=0.1`", "--set segmenter.window_s=0.1"),
        ("`train()`", "emgd train"),
    ],
)
def test_a_messages_python_terms_are_shown_as_flags(python, typed):
    assert user_message(ModelError(f"Use {python} here")) == f"Use {typed} here"
