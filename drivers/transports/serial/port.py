"""An open serial port, whose every failure is a ``LinkError``, and the names that it goes by."""

import errno
import os
import termios
import threading
from contextlib import suppress
from pathlib import Path

import serial

from emgd.drivers.source import LinkError
from emgd.drivers.transports.byte_stream import TwoWayConnection, listen

_WRITE_TIMEOUT_S = 0.2
_BOOTLOADER_S = 2.0
"""The longest that an Arduino's bootloader runs after the port is opened, if it hears nothing."""
_STALE_S = 0.3
"""How long after opening a USB bridge may still deliver bytes from before the reset."""
STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


class BaudError(LinkError):
    """The port's driver does not offer this baud rate, so another is worth trying."""

    def __init__(self, path: str, baud: int) -> None:
        super().__init__("no-device", f"{path} cannot be set to {baud} baud. Give another --baud")
        self.baud = baud


class SerialPort(TwoWayConnection):
    """Holds the port's lock, since two readers would each get part of the bytes."""

    backlog_bytes = 3500  # when the terminal's 4096 fill, a USB bridge begins to drop bytes
    can_lose_bytes = True

    def __init__(self, path: str, baud: int) -> None:
        try:
            self._port = serial.Serial(
                path, baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
        except (OSError, termios.error, ValueError) as error:
            raise _explain(error, path, baud) from error
        self.path, self.baud, self.name = path, baud, f"{path} at {baud} baud"
        self.advice = (
            f"Check that the device is on; `emgd devices {path}` finds its baud rate and profile"
        )
        # Read directly: pyserial's read costs several times as much.
        self.descriptor = self._port.fileno()
        with suppress(AttributeError, ValueError, NotImplementedError, OSError):
            self._port.set_low_latency_mode(True)  # an FTDI chip would hold bytes for 16 ms

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def await_boot(self, stopping: threading.Event | None = None) -> None:
        """Wait until the board's sketch must be running. Call this before the first write.

        Opening resets an Arduino, and each byte holds a Mega 2560 in its bootloader for 5 s more.
        """
        listen(self, _STALE_S, stopping=stopping)
        listen(self, _BOOTLOADER_S - _STALE_S, bool, stopping)

    def write(self, data: bytes) -> None:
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
            self.name = f"{self.path} at {baud} baud"
            self._port.reset_input_buffer()
        except (OSError, termios.error, ValueError) as error:
            raise _explain(error, self.path, baud) from error

    def check(self, silent_s: float) -> None:
        if silent_s:
            self.check_path()

    def check_path(self) -> None:
        """Fail if the path has come to mean another port, or none."""
        with suppress(OSError):
            if Path(self.path).stat().st_rdev == os.fstat(self.descriptor).st_rdev:
                return
        raise self._gone()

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
    if isinstance(error, ValueError) or code == errno.EINVAL:
        return BaudError(path, baud)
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
