"""Stands in for systemd's end of the notify protocol."""

import contextlib
import socket


class NotifySocket(contextlib.AbstractContextManager):
    def __init__(self, address):
        self.address = str(address)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind("\0" + address[1:] if self.address.startswith("@") else self.address)
        self._socket.setblocking(False)
        self._messages = []

    def __exit__(self, *_):
        self._socket.close()

    def messages(self):
        """Every datagram so far."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self._messages.append(self._socket.recv(4096).decode())
        return list(self._messages)
