"""A real bridge in a process of its own, and a plain OSC receiver."""

import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple

from pythonosc.osc_message import OscMessage

from tests.support.programs import EMGD, wait_until


@contextmanager
def bridging(name, *options, program=EMGD, **how):
    """``emgd bridge``. Leaving ends it with SIGTERM, which it must take as a clean end."""
    command = [*program, "bridge", "--name", name, *map(str, options)]
    with subprocess.Popen(command, text=True, **how) as process:
        try:
            yield process
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()


class Packet(NamedTuple):
    address: str
    values: list
    received_s: float


class OscReceiver:
    """Collects what comes to a loopback port, on a thread."""

    def __init__(self):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self.url = f"osc://127.0.0.1:{self._socket.getsockname()[1]}"
        self.packets = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._collect, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def at(self, path, since=0):
        """The values of each packet whose address ends in ``path``."""
        return [one.values for one in self.packets[since:] if one.address.endswith(f"/{path}")]

    def wait_for(self, path, values, since=0):
        wait_until(lambda: values in self.at(path, since))

    def _collect(self):
        while not self._closing.is_set():
            with suppress(TimeoutError):
                data, received_s = self._socket.recv(4096), time.monotonic()
                message = OscMessage(data)
                self.packets.append(Packet(message.address, message.params, received_s))
