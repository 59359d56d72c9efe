"""TCP connections, made or accepted, whose every failure is a ``LinkError``."""

import errno
import os
import re
import select
import socket
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from emgd.drivers.errors import DriverError
from emgd.drivers.source import LinkError
from emgd.drivers.transports.byte_stream import POLL_S, TwoWayConnection

_CONNECT_S = 2.0
_REPLACED_S = 0.5
"""The silence after which a device's new connection replaces its old one, as after a reboot."""
_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([0-9a-f:.%\w]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", re.I)
_SERVICE_HINT = "A system service also needs IPAddressAllow= for the device"


class Endpoint(NamedTuple):
    """A host's name or IP address, and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(address: str, default_port: int | None) -> Endpoint:
    """From ``HOST`` or ``HOST:PORT``. An IPv6 address needs brackets if a port follows."""
    text = address.strip()
    match = _ADDRESS.fullmatch(text) or (text.count(":") > 1 and _ADDRESS.fullmatch(f"[{text}]"))
    if match and not match[3] and not default_port:
        raise DriverError(f"--address needs a port as well, as in {text}:3333")
    if match and 0 < (port := int(match[3] or default_port or 0)) < 65536:
        with suppress(UnicodeError):
            (host := match[1] or match[2]).encode("idna")  # refuses empty and overlong labels
            return Endpoint(host, port)
    raise DriverError(
        f"--address must be HOST or HOST:PORT, with a port up to 65535, not {address!r}"
    )


class TcpConnection(TwoWayConnection):
    """One connection. If a ``listener`` accepted it, later callers are turned away meanwhile."""

    reply_s = 5.0  # a base station wakes its sensors before it answers

    def __init__(self, link: socket.socket, name: str, listener: "Listener | None" = None) -> None:
        link.setblocking(False)
        self.name, self.descriptor = name, link.fileno()
        self._socket, self._listener = link, listener

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except BlockingIOError:
            return
        except OSError as error:
            raise self._gone() from error

    def check(self, silent_s: float) -> None:
        if self._listener and self._listener.screen(is_open=silent_s > _REPLACED_S):
            raise LinkError("no-device", f"{self.name} fell silent and connected anew")

    def close(self) -> None:
        self._socket.close()

    def _gone(self) -> LinkError:
        return LinkError(
            "no-device", f"{self.name} closed the connection. Check its power and the network"
        )


def connect(endpoint: Endpoint, stopping: threading.Event) -> TcpConnection:
    """A connection to the first of the host's addresses that accepts one."""
    code = errno.ETIMEDOUT
    for family, address in _resolve(endpoint):
        try:
            link = socket.socket(family)
        except OSError as error:
            code = error.errno or code
            continue
        link.setblocking(False)
        code, until_s = link.connect_ex(address), time.monotonic() + _CONNECT_S
        while code == errno.EINPROGRESS:
            if select.select([], [link], [], POLL_S)[1]:
                code = link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            elif stopping.is_set() or time.monotonic() > until_s:
                code = errno.ETIMEDOUT
        if code == 0:
            return TcpConnection(link, str(endpoint))
        link.close()
    if code == errno.ECONNREFUSED:
        cure = "Start the device or its program, and check the port"
    else:
        cure = f"Check --address, the network and any firewall. {_SERVICE_HINT}"
    raise LinkError("no-device", f"cannot connect to {endpoint} ({os.strerror(code)}). {cure}")


class Listener:
    """A socket bound to one address. Once ``only_host`` is set, it accepts no other."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.only_host: str | None = None
        self._endpoint = endpoint
        self._turned_away: str | None = None
        self._next: TcpConnection | None = None
        family, address = _resolve(endpoint)[0]
        try:
            self._socket = socket.create_server(address, family=family)
        except OSError as error:
            raise _explain_bind(error, endpoint) from error
        self._socket.setblocking(False)

    def accept(self, timeout_s: float, stopping: threading.Event) -> TcpConnection:
        """The next device's connection, whose ``name`` is its host."""
        until_s = time.monotonic() + timeout_s
        while not self.screen(is_open=True) and time.monotonic() < until_s:
            if stopping.is_set():
                break
            select.select([self._socket], [], [], POLL_S)
        connection, self._next = self._next, None
        if connection:
            return connection
        if self._turned_away and self.only_host:
            cure = f"{self._turned_away} was turned away: restart emgd if that is the device now"
        else:
            cure = f"Turn it on, point it there, and check any firewall. {_SERVICE_HINT}"
        who = self.only_host or "the device"
        raise LinkError("no-device", f"{who} has not connected to {self._endpoint}. {cure}")

    def screen(self, is_open: bool) -> bool:
        """Whether a connection waits for ``accept``. Unless ``is_open``, callers are hung up on."""
        with suppress(OSError):
            while not self._next:
                link, (host, *_) = self._socket.accept()
                if is_open and self.only_host in (None, host):
                    self._next = TcpConnection(link, host, self)
                else:
                    link.close()
                    self._turned_away = self._turned_away if host == self.only_host else host
                    break
        return self._next is not None

    def close(self) -> None:
        """Stop listening."""
        self._socket.close()
        if self._next:
            self._next.close()


def _resolve(endpoint: Endpoint) -> list[tuple[socket.AddressFamily, tuple[Any, ...]]]:
    """The host's addresses. IPv4 comes first, since small devices seldom have anything else."""
    try:
        found = socket.getaddrinfo(*endpoint, type=socket.SOCK_STREAM)
    except OSError as error:
        raise LinkError(
            "no-device", f"the host {endpoint.host} is unknown. Check --address, or give its IP"
        ) from error
    return sorted(((one[0], one[4]) for one in found), key=lambda one: one[0] != socket.AF_INET)


def _explain_bind(error: OSError, endpoint: Endpoint) -> LinkError:
    if error.errno == errno.EADDRINUSE:
        return LinkError(
            "busy", f"another program, such as a second emgd, listens on {endpoint}. Stop it"
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return LinkError(
            "no-permission", f"no permission to listen on {endpoint}. Use a port above 1023"
        )
    return LinkError(
        "no-device",
        f"cannot listen on {endpoint}. Join the device's network, and give --address this "
        "computer's own address there, not the device's",
    )
