"""A simulated TCP device, on loopback."""

import random
import select
import socket
import sys
import threading
from contextlib import suppress
from typing import Any

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, TcpLink
from emgd.drivers.simulation.device import ByteDevice

_POLL_S = 0.05
_DEFAULT_PORT = 3333


class SimulatedTcpDevice(ByteDevice):
    """A server, or a client of a profile that listens. It has one reader at a time.

    It uses the profile's real ports. On Linux each device gets a loopback address of its own.
    """

    def __init__(
        self, profile: Profile, n_channels: int | None = None, rate_hz: float | None = None
    ) -> None:
        super().__init__(profile, n_channels, rate_hz, line_end=b"\r\n")
        self._link = profile.tcp or TcpLink()
        own_host = "127." + ".".join(map(str, random.SystemRandom().sample(range(1, 255), 3)))
        self.host = own_host if sys.platform == "linux" else "127.0.0.1"
        self.port = self._link.port or _DEFAULT_PORT
        self._command_port = self._link.command_port or self.port
        self._connections: dict[int, socket.socket] = {}
        """By the port that each was made to."""
        self._unplugging = threading.Event()
        self._watcher: threading.Thread | None = None

    @property
    def source_options(self) -> dict[str, Any]:
        """The keywords with which ``open_source`` reaches it."""
        return {
            "address": self.host if self._link.port else self.location,
            **super().source_options,
        }

    @property
    def location(self) -> str:
        """The address and port of its samples."""
        return f"{self.host}:{self.port}"

    def send_raw(self, data: bytes) -> None:
        """Send any bytes. Waits for a reader that has fallen behind."""
        if self._listening.is_set():
            self._write(self.port, data)

    def unplug(self) -> None:
        """Close its connections, and make or take no more."""
        if watcher := self._watcher:
            self._unplugging.set()
            watcher.join()
            self._watcher = None

    def plug_in(self) -> None:
        """Come back."""
        if self._watcher:
            return
        servers: dict[socket.socket, int] = {}
        for port in () if self._link.listen else {self._command_port, self.port}:
            try:
                servers[socket.create_server((self.host, port))] = port
            except OSError as error:
                for server in servers:
                    server.close()
                raise DriverError(
                    f"cannot listen on {self.host}:{port}. Stop the program that uses this port"
                ) from error
        self._unplugging.clear()
        self._watcher = threading.Thread(target=self._watch, args=[servers], daemon=True)
        self._watcher.start()

    def _open(self) -> None:
        self._cleanup.callback(self.unplug)
        self.plug_in()

    def _answer(self, reply: bytes) -> None:
        self._write(self._command_port, reply + b"\r\n\r\n")

    def _write(self, port: int, data: bytes) -> None:
        if (connection := self._connections.get(port)) and not self.is_silent:
            with suppress(OSError):
                connection.sendall(data)

    def _watch(self, servers: dict[socket.socket, int]) -> None:
        """Make or accept connections, and hear the commands on them."""
        while not self._unplugging.is_set():
            if not servers and not self._connections:
                with suppress(OSError):
                    self._take(self.port, socket.create_connection((self.host, self.port)))
            ports = {connection: port for port, connection in self._connections.items()}
            # One at a time and servers first, since each may close the others' sockets.
            for ready in select.select([*servers, *ports], [], [], _POLL_S)[0][:1]:
                if ready in servers:
                    self._take(servers[ready], ready.accept()[0])
                    continue
                data = b""
                with suppress(OSError):
                    data = ready.recv(1024)
                if not data:
                    self._drop(ports[ready])
                    self._unplugging.wait(_POLL_S)
                elif ports[ready] == self._command_port and not self.is_silent:
                    self._obey(data, self._link.start, self._link.stop)
        for server in servers:
            server.close()
        for port in list(self._connections):
            self._drop(port)

    def _take(self, port: int, connection: socket.socket) -> None:
        self._drop(port)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections[port] = connection
        if port != self.port:
            self._answer(f"Simulated {self.profile.name}".encode())
        elif not self._link.start:
            self._begin_streaming()

    def _drop(self, port: int) -> None:
        if connection := self._connections.pop(port, None):
            self._listening.clear()
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)  # also ends a send that is waiting
            connection.close()

    def _begin_streaming(self) -> None:
        if not self.profile.packet:
            self._write(self.port, b"\r\n")  # the reader drops its first line, which may be cut
        super()._begin_streaming()
