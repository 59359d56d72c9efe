"""The serial target: lines for the servo sketch, and the sketch's replies."""

import logging
import math
import re
import time
from binascii import crc_hqx
from contextlib import ExitStack
from importlib import resources

from msgspec.structs import replace

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.bridge.control_map import TOP_SPEED, Axis, ControlMap
from emgd.daemon.tools.bridge.targets import Output, Target, escape
from emgd.drivers.source import LinkError
from emgd.drivers.transports.serial.port import PortName, SerialPort

SKETCH = resources.files("emgd.drivers") / "firmware/servo/servo.ino"
BAUD = 115200
N_SERVOS = 6
FULL_TRAVEL = 1000
"""A position of 1, as it is written in a line."""
BOOT_S = 2.5
"""The silence after opening, which resets an Uno. Bytes can keep a board in its bootloader."""
_RETRY_S = 0.25
_LONGEST_WORD = 48
"""In characters. Two such words keep a line within a heartbeat's time on the wire."""
_REPLY = re.compile(rb"(at(?: \d{1,4}){0,6})\*([0-9A-F]{4})\r?\n")

log = logging.getLogger(__name__)


def encode_line(output: Output) -> bytes:
    """``STATUS MODE ACTION POSITION...*CRC``, with a CRC-16/XMODEM of all before the star."""
    status = "fault" if output.state.fault else "locked" if output.state.locked else "ready"
    names = [escape(name or "-")[:_LONGEST_WORD] for name in (output.mode, output.action)]
    positions = [str(round(FULL_TRAVEL * position)) for position in output.axes.values()]
    text = " ".join([status, *names, *positions]).encode()
    return b"%s*%04X\n" % (text, crc_hqx(text, 0))


class ServoTarget(Target):
    """Keeps a port open, and writes to it once the board has booted.

    While it gets no lines, the sketch says where its servos stand. That ends the wait for its
    boot, and lets the axes go on from there. A board that says nothing is served all the same.
    """

    def __init__(self, path: str) -> None:
        self._name, self._open_port = PortName(path), ExitStack()
        self._port: SerialPort | None = None
        self._retry_s = -math.inf
        self._booted_s: float | None = None  # while the board boots, when it must have done so
        self._heard, self._complaint = b"", ""
        try:
            self._connect()
        except LinkError as error:
            if error.reason == "busy" or "not a serial port" in str(error):
                raise UsageError(f"--to: {_reword(error)}") from error
            self._disconnect(error)

    def adopt(self, fitted: ControlMap) -> ControlMap:
        """A map with no axes gets one for each of its first actions, with a spring."""
        if len(fitted.axes) > N_SERVOS:
            raise UsageError(
                f"it has {len(fitted.axes)} axes, and the board {N_SERVOS} servos. Remove some"
            )
        axes = fitted.axes or {
            action: Axis(forward=action, speed=TOP_SPEED, spring=True)
            for action in fitted.actions[:N_SERVOS]
        }
        if axes:
            log.info("servos: %s", ", ".join(f"{n} {name!r}" for n, name in enumerate(axes, 1)))
        return replace(fitted, axes=axes)

    def is_following(self) -> bool:
        try:
            if self._port is None and time.monotonic() >= self._retry_s:
                self._connect()
            if self._port is None:
                return False
            self._port.check_path()
            *lines, self._heard = (self._heard[-64:] + self._port.read(0)).split(b"\n")
        except LinkError as error:
            self._disconnect(error)
            return False
        for line in reversed(lines):
            reply = _REPLY.search(line + b"\n")
            if reply and crc_hqx(reply[1], 0) == int(reply[2], 16):
                self._note([min(int(word) / FULL_TRAVEL, 1.0) for word in reply[1].split()[1:]])
                self._booted_s = None
                return False
        if self._booted_s is not None and time.monotonic() >= self._booted_s:
            self._booted_s = None
            log.warning("the board gives no answer. Sending all the same; is the sketch loaded?")
        return self._booted_s is None

    def send(self, output: Output) -> None:
        if self._port is not None and self._booted_s is None:
            try:
                self._port.write(encode_line(output))
                self._note(list(output.axes.values()))
            except LinkError as error:
                self._disconnect(error)

    def close(self) -> None:
        self._open_port.close()

    def _note(self, positions: list[float]) -> None:
        self.positions = [*positions, *self.positions[len(positions) :]]

    def _connect(self) -> None:
        self._port = self._open_port.enter_context(SerialPort(self._name.current(), BAUD))
        self._name.remember(self._port.path)
        self._booted_s, self._heard, self._complaint = time.monotonic() + BOOT_S, b"", ""
        log.info("opened %s; the board has up to %g s to boot", self._port.path, BOOT_S)

    def _disconnect(self, error: LinkError) -> None:
        self.close()
        self._port, self._retry_s = None, time.monotonic() + _RETRY_S
        if str(error) != self._complaint:
            self._complaint = str(error)
            log.warning("waiting for the servo board: %s", _reword(error))


def _reword(error: LinkError) -> str:
    """The drivers speak of the daemon's options."""
    return re.sub(r"--port( and --baud)?", "--to", str(error))
