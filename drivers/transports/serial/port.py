"""An open serial port, whose every failure is a ``LinkError``, and the names that it goes by."""

import errno
import os
import select
import termios
from contextlib import suppress
from pathlib import Path
from typing import Self

import serial

from emgd.drivers.source import LinkError

_READ_BYTES = 4096
_WRITE_TIMEOUT_S = 0.2
STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


class SerialPort:
    """Holds the port's lock, since two readers would each get part of the bytes."""

    def __init__(self, path: str, baud: int) -> None:
        self.path, self.baud = path, baud
        try:
            self._port = serial.Serial(
                path, baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
        except (OSError, termios.error, ValueError) as error:
            raise _explain(error, path, baud) from error
        self._descriptor = self._port.fileno()
        with suppress(ValueError, NotImplementedError, OSError):
            self._port.set_low_latency_mode(True)  # an FTDI chip would hold bytes for 16 ms

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._port.close()

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as there is any; nothing after ``timeout_s``."""
        # pyserial's read costs several times as much, and this runs hundreds of times a second.
        try:
            if data := self._read_waiting():
                return data
            if not select.select([self._descriptor], [], [], timeout_s)[0]:
                return b""
            if data := self._read_waiting():
                return data
        except OSError as error:
            raise self._gone() from error
        raise self._gone()

    def write(self, data: bytes) -> None:
        """Send ``data``. A device that takes nothing shows in its silence, not here."""
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            return
        except OSError as error:
            raise self._gone() from error

    def set_baud(self, baud: int) -> None:
        """Change the rate without reopening, which would reset the board, and drop old bytes."""
        try:
            self._port.baudrate = self.baud = baud
            self._port.reset_input_buffer()
        except (OSError, termios.error, ValueError) as error:
            raise _explain(error, self.path, baud) from error

    def check_path(self) -> None:
        """Fail if the path has come to mean another port, or none."""
        with suppress(OSError):
            if Path(self.path).stat().st_rdev == os.fstat(self._descriptor).st_rdev:
                return
        raise self._gone()

    def _read_waiting(self) -> bytes:
        try:
            return os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""

    def _gone(self) -> LinkError:
        return LinkError(
            "no-device",
            f"{self.path} went away. Check the cable, and that no other program reads the port",
        )


def _explain(error: Exception, path: str, baud: int) -> LinkError:
    code = getattr(error, "errno", None)
    if code in (errno.EACCES, errno.EPERM):
        return LinkError(
            "no-permission",
            f"no permission to open {path}. Join the group that owns it, on Debian with "
            "`sudo usermod -aG dialout $USER`, and log in again",
        )
    if code in (errno.EAGAIN, errno.EBUSY):
        return LinkError(
            "busy",
            f"{path} is in use by another program, such as a second emgd, a serial monitor or "
            f"ModemManager. Stop it; `fuser -v {path}` names it",
        )
    if code == errno.ENOENT:
        detail = f"{path} does not exist. Plug the device in"
    elif not os.path.exists(path) or Path(path).is_char_device():  # noqa: PTH110 (never raises)
        detail = f"{path} cannot be opened at {baud} baud ({error}). Check --port and --baud"
    else:
        detail = f"{path} is not a serial port. Check --port"
    return LinkError("no-device", f"{detail}; `emgd devices` lists the ports")


def stable_links(path: str) -> list[Path]:
    """udev's links to a port: first those that name the board, then those that name its socket."""
    target = os.path.realpath(path)
    links = (link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*")))
    return [link for link in links if os.path.realpath(link) == target]


class PortName:
    """The path that the user gave, or the new one of the same board in the same socket.

    Both must agree, since cheap adapters all have one id and the other arm's would do as well.
    """

    def __init__(self, path: str) -> None:
        self._given = path
        self._links: list[Path] = []

    def remember(self, path: str) -> None:
        """Note which board is at ``path``, which has just been opened."""
        if not os.path.islink(self._given):  # noqa: PTH114 (never raises)
            self._links = stable_links(path)

    def current(self) -> str:
        """The path to try now."""
        targets = {os.path.realpath(link) if link.exists() else None for link in self._links}
        return (targets.pop() if len(targets) == 1 else None) or self._given
