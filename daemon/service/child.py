"""A daemon that lives only as long as the command that needs it."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence

from emgd.daemon.control.paths import runtime_folder
from emgd.daemon.signals import PARENT_VARIABLE

_STOP_WAIT_S = 3.0


class ChildDaemon:
    """A running ``emgd run``."""

    def __init__(self, process: "subprocess.Popen[bytes]", log_descriptor: int) -> None:
        self.process = process
        self._log_descriptor = log_descriptor

    def log(self) -> str:
        """What it has said so far."""
        size = os.fstat(self._log_descriptor).st_size
        return os.pread(self._log_descriptor, size, 0).decode(errors="replace").strip()


@contextlib.contextmanager
def child_daemon(
    name: str, options: Sequence[str], environment: Mapping[str, str]
) -> Iterator[ChildDaemon]:
    """Start ``emgd run``. It stops with the block, or with this process if that is killed."""
    sockets = runtime_folder(name).parent
    had_sockets = sockets.exists()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "emgd.daemon", "run", "--name", name, *options],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, **environment, PARENT_VARIABLE: str(os.getpid())},
            process_group=0,  # Ctrl-C is for the command, which then stops things in order
        )
        try:
            yield ChildDaemon(process, log.fileno())
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_WAIT_S)
            process.kill()
            process.wait()
            if not had_sockets:
                with contextlib.suppress(OSError):
                    sockets.rmdir()
