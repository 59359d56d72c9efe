import pytest

from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.read import inspect_recording
from emgd.drivers.recordings.sandbox import Sandbox


@pytest.fixture(scope="session")
def shared_sandbox():
    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def inspect(tmp_path, shared_sandbox):
    """Write text or bytes to a file, and inspect it with the given options."""

    def write_and_inspect(content, name="recording", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return inspect_recording(path, ReadOptions(**options), shared_sandbox)

    return write_and_inspect
