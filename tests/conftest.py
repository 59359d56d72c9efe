"""What all tests share: real recordings, system programs, a private LSL and a private home."""

import os
import shutil
import sys
import tempfile
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.isolation import private_lsl_config

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of child processes would each compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep this process and its children away from the user's streams, daemons and files."""
    home = Path(tempfile.mkdtemp(prefix="emgd-"))
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    for kind in ("CONFIG_HOME", "DATA_HOME", "STATE_HOME", "RUNTIME_DIR"):
        (home / kind).mkdir(mode=0o700)
        os.environ[f"XDG_{kind}"] = str(home / kind)
    os.environ["LSLAPICFG"] = str(private_lsl_config(home))
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={home / 'no-bus'}"
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def _public_folder(variable, name):
    folder = Path(os.environ.get(variable, Path(__file__).parents[2] / "shared" / name))
    if not folder.is_dir():
        pytest.skip(f"the public recordings are absent: set {variable} to their folder")
    return folder


@pytest.fixture(scope="session")
def data_folder():
    """The public EMG recordings, as EDF+."""
    return _public_folder("EMGD_DATA", "data")


@pytest.fixture(scope="session")
def wild_folder():
    """The public recordings of daily life, changing effort and one-channel switches."""
    return _public_folder("EMGD_WILD", "wild")


@pytest.fixture(scope="session")
def ordinary_folder():
    """Small files in the forms that people keep."""
    return _public_folder("EMGD_ORDINARY", "ordinary")


@pytest.fixture(scope="session")
def formats_folder():
    """Public files written by other software."""
    return _public_folder("EMGD_FORMATS", "formats")


@pytest.fixture
def stream_name():
    """A daemon name that nothing else uses."""
    return f"test-{uuid.uuid4().hex[:8]}"
