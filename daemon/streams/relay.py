"""Lets an LSL program with no configuration find every stream on this machine.

Such a program asks by multicast, which a daemon that keeps to the machine does not listen to, and
with one datagram to 127.0.0.1, which only one socket receives. The relay is that socket. It hands
the query to each outlet's own port, and the outlets answer the asker directly.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from emgd.daemon.errors import UsageError
from emgd.drivers.transports.lsl_library import DISCOVERY_PORT, STREAM_PORTS

_LOOPBACK = "127.0.0.1"


@contextmanager
def relay_discovery() -> Iterator[None]:
    """Relay while the block runs. Of several daemons, any one relays for all."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)  # macOS shares only so
        try:
            listener.bind((_LOOPBACK, DISCOVERY_PORT))
        except OSError as error:
            raise UsageError(
                f"cannot listen for LSL queries on {_LOOPBACK}:{DISCOVERY_PORT}: {error.strerror}. "
                "Stop the program that holds this UDP port, or point LSLAPICFG at an LSL "
                "configuration with another one"
            ) from error
        thread = threading.Thread(target=_relay, args=(listener,), name="relay", daemon=True)
        thread.start()
        try:
            yield
        finally:
            # With no peer this reports an error, but it does wake the thread.
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RD)
            thread.join(0.1)


def _relay(listener: socket.socket) -> None:
    while True:
        try:
            query, asker = listener.recvfrom(4096)
        except OSError:  # closed
            return
        if asker is None:
            return
        if query.startswith(b"LSL:shortinfo"):
            for port in STREAM_PORTS:
                with suppress(OSError):
                    listener.sendto(query, (_LOOPBACK, port))
