"""What every target is told, and the two simplest: the terminal and OSC."""

import logging
import socket
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote

from pythonosc.osc_message_builder import OscMessageBuilder

from emgd.daemon.client import State
from emgd.daemon.errors import UsageError
from emgd.daemon.tools.bridge.control_map import ControlMap
from emgd.daemon.wording import printable

_PRINTED_STEP = 0.05
"""How far a moving axis travels between two printed positions."""

log = logging.getLogger(__name__)


class Output(NamedTuple):
    """What the bridge has to say after one heartbeat or event."""

    changes: Sequence[tuple[str, str]]
    """The controller's, then ``fault`` with its reason, ``ready``, ``lock`` or ``unlock``."""
    action: str | None
    mode: str | None
    axes: dict[str, float]
    state: State

    @property
    def markers(self) -> list[str]:
        """The changes, in the form of ``NAME-events``."""
        return [printable(f"{kind}/{name}" if name else kind) for kind, name in self.changes]


class Target:
    """Where the outputs go."""

    positions: Sequence[float] = ()
    """Where its motors are known to stand."""

    def adopt(self, fitted: ControlMap) -> ControlMap:
        """Prepare for a map, and give the one to follow. May refuse it with ``UsageError``."""
        return fitted

    def is_following(self) -> bool:
        """Called before each output. While it is False, the axes wait at ``positions``."""
        return True

    def send(self, output: Output) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Let the last output arrive, and let go."""


def escape(name: str) -> str:
    """``name`` with all but letters, digits and ``_.-~`` as ``%XX``. No two come out alike."""
    return quote(name, safe="", errors="replace")


class PrintTarget(Target):
    """Prints each change, and each axis as it moves and when it stops."""

    def __init__(self) -> None:
        self._previous: dict[str, float] = {}
        self._printed: dict[str, float] = {}

    def send(self, output: Output) -> None:
        lines = [f"{kind} {name}".rstrip() for kind, name in output.changes]
        for name, position in output.axes.items():
            distance = abs(position - self._printed.get(name, -1.0))
            is_still = position == self._previous.get(name)
            if distance >= (0.005 if is_still else _PRINTED_STEP):
                self._printed[name] = position
                lines.append(f"axis {name} {position:.2f} |{'#' * round(20 * position):20}|")
        self._previous = output.axes
        for line in lines:
            print(printable(line), flush=True)


class OscTarget(Target):
    """Sends UDP to one address, which is looked up once. It never listens or broadcasts."""

    def __init__(self, name: str, host: str, port: int) -> None:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            # Of a name such as localhost, most OSC programs listen on the IPv4 address alone.
            family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise UsageError(f"--to: cannot find {host} ({error}). Check its name") from error
        self._socket.setblocking(False)
        self._name, self._address, self._has_failed = name, address, False

    def send(self, output: Output) -> None:
        state = output.state
        for kind, action in output.changes:
            if kind in ("start", "end"):
                self._send(kind, printable(action))
        levels = float(state.confidence), float(state.strength)
        flags = int(state.healthy), int(state.locked)
        self._send("state", printable(output.action or ""), *levels, *flags)
        if output.mode:
            self._send("mode", output.mode)
        for name, position in output.axes.items():
            self._send(f"axis/{escape(name)}", position)

    def close(self) -> None:
        self._socket.close()

    def _send(self, path: str, *values: str | float) -> None:
        builder = OscMessageBuilder(f"/{self._name}/{path}")
        for value in values:
            builder.add_arg(value)
        try:
            self._socket.sendto(builder.build().dgram, self._address)
        except OSError as error:
            if not self._has_failed:
                log.warning("cannot send to %s: %s. Trying on", self._address[0], error.strerror)
            self._has_failed = True
        else:
            self._has_failed = False
