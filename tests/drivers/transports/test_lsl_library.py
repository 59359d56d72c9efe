"""Finding liblsl where pylsl's wheel holds none, as on a Raspberry Pi."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from emgd.drivers.transports.lsl_library import load_lsl

SHOW_LIBRARY = (
    "from emgd.drivers.transports.lsl_library import load_lsl; print(load_lsl().lib.lib._name)"
)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere pylsl's wheels hold the library")
@pytest.mark.parametrize("has_own_choice", [False, True])
def test_liblsl_comes_from_mne_lsl_unless_the_user_names_one(tmp_path, has_own_choice):
    pylsl = load_lsl()
    installed, borrowed = pylsl.lib.lib._name, tmp_path / "mne_lsl/lsl/lib/liblsl.so.1.17.7"
    without_library = shutil.ignore_patterns("*.so*")
    shutil.copytree(Path(pylsl.__file__).parent, tmp_path / "pylsl", ignore=without_library)
    borrowed.parent.mkdir(parents=True)
    borrowed.symlink_to(installed)
    (tmp_path / "mne_lsl/__init__.py").write_text("raise ImportError('too heavy for the daemon')")
    environment = {name: value for name, value in os.environ.items() if name != "PYLSL_LIB"}
    environment |= {"PYLSL_LIB": installed} if has_own_choice else {}
    output = subprocess.check_output(
        [sys.executable, "-c", SHOW_LIBRARY], cwd=tmp_path, env=environment, text=True
    )
    assert output.strip() == (installed if has_own_choice else str(borrowed))
