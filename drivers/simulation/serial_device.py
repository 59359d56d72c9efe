"""A simulated serial device, on a pseudo-terminal."""

import fcntl
import os
import select
import struct
import tempfile
import termios
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path
from typing import Any

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.simulation.device import ByteDevice

_POLL_S = 0.05
_FLUSH_WAIT_S = 1.0


class SimulatedSerialDevice(ByteDevice):
    """``port`` is a link, like one in /dev/serial/by-id, to a terminal that is new at each plug-in.

    ``send`` waits for a reader that has fallen behind. Given ``baud``, a reader at any other rate
    gets noise and is not understood.
    """

    def __init__(
        self,
        profile: Profile,
        n_channels: int | None = None,
        rate_hz: float | None = None,
        *,
        port: str | Path | None = None,
        baud: int | None = None,
    ) -> None:
        super().__init__(profile, n_channels, rate_hz, line_end=b"\r\n")
        self.port = str(port or "")
        self._link = profile.serial or SerialLink()
        self._baud = baud
        boards = zip(profile.variants, profile.candidates(), strict=False)
        names = [name for board, one in boards if one == self.profile for name in board.names]
        self._board_name = names[0] if names else ""
        self._master: int | None = None
        self._terminal = ""
        self._writing = threading.Lock()
        self._unplugging = threading.Event()
        self._watcher = threading.Thread()

    @property
    def source_options(self) -> dict[str, Any]:
        """The keywords with which ``open_source`` reaches it."""
        baud = {} if self._baud in (None, *self._link.bauds) else {"baud": self._baud}
        return {"port": self.port, **baud, **super().source_options}

    @property
    def location(self) -> str:
        """Its port."""
        return self.port

    def send_raw(self, data: bytes) -> None:
        """Send any bytes."""
        if self._listening.is_set():
            self._write(data)

    def unplug(self) -> None:
        """Vanish. What the reader has not yet read is lost."""
        if (master := self._master) is None:
            return
        self._unplugging.set()
        self._watcher.join()
        self._listening.clear()
        with suppress(OSError):
            if str(Path(self.port).readlink()) == self._terminal:
                Path(self.port).unlink()
        with self._writing:
            self._master = None
            os.close(master)

    def plug_in(self) -> None:
        """Come back, on another terminal behind the same link."""
        if self._master is not None:
            return
        master, slave = os.openpty()
        tty.setraw(slave)
        self._terminal = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(master, False)
        fcntl.ioctl(master, termios.TIOCPKT, struct.pack("i", 1))  # reports the reader's flush
        self._master = master
        self._unplugging.clear()
        self._watcher = threading.Thread(target=self._watch, args=[master], daemon=True)
        self._watcher.start()
        try:
            Path(self.port).symlink_to(self._terminal)
        except OSError as error:
            raise DriverError(
                f"cannot make the link {self.port}: {error.strerror}. Give --port a new path in a "
                "folder of your own, such as /tmp/emg-port"
            ) from error

    def _open(self) -> None:
        if not self.port:
            folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="emgd-"))
            self.port = f"{folder}/port"
        with suppress(OSError):
            if _is_left_over(Path(self.port)):
                Path(self.port).unlink()
        self._cleanup.callback(self.unplug)
        self.plug_in()

    def _send_packets(self, packets: list[bytes]) -> None:
        self.send_raw(b"".join(packets))

    def _write(self, data: bytes) -> None:
        with self._writing:
            if (master := self._master) is None or self.is_silent:
                return
            if not self._is_understood(master):
                data = bytes((byte * 167 + at) & 0xFF | 0x80 for at, byte in enumerate(data))
            unsent = memoryview(data)
            while unsent and not self._unplugging.is_set():
                try:
                    unsent = unsent[os.write(master, unsent) :]
                except BlockingIOError:
                    if _poll(master, select.POLLOUT) & select.POLLHUP:
                        return

    def _is_understood(self, master: int) -> bool:
        if self._baud is None:
            return True
        return bool(termios.tcgetattr(master)[4] == getattr(termios, f"B{self._baud}", None))

    def _watch(self, master: int) -> None:
        """Notice readers come and go, and hear their commands."""
        opened_s, has_greeted = None, False
        while not self._unplugging.is_set():
            events = _poll(master, select.POLLIN)
            report = b""
            with suppress(OSError):
                report = os.read(master, 1024) if events & select.POLLIN else b""
            if report[1:]:
                self._hear(master, report[1:])
            elif events & select.POLLHUP:
                opened_s, has_greeted = None, False
                self._listening.clear()
                self._unplugging.wait(_POLL_S)  # a hang-up cannot be waited out
            else:
                # pyserial flushes the port as it opens it; a reader such as cat does not.
                opened_s = opened_s or time.monotonic()
                has_flushed = report and report[0] & termios.TIOCPKT_FLUSHREAD
                if has_flushed or (not has_greeted and time.monotonic() > opened_s + _FLUSH_WAIT_S):
                    has_greeted = True
                    if not self._link.start:
                        self._begin_streaming()

    def _hear(self, master: int, data: bytes) -> None:
        if self.is_silent or not self._is_understood(master):
            return
        for at in range(len(data)):
            self._obey(data[at : at + 1], self._link.start, self._link.stop)
            for command in self._link.start:
                answer = f"{self._board_name}\r\n" if command.identifies else command.reply
                if answer and self.received.endswith(command.data):
                    self._write(answer.encode())

    def _begin_streaming(self) -> None:
        if not self.profile.packet and not self._listening.is_set():
            self._write(b"\r\n")  # the reader drops its first line, which may be cut
        super()._begin_streaming()


def _is_left_over(link: Path) -> bool:
    """Whether a killed simulator left this link: its terminal is gone, or is a newer one."""
    if link.readlink().parent != Path("/dev/pts"):
        return False
    return not link.exists() or link.stat().st_ctime > link.lstat().st_ctime


def _poll(descriptor: int, wanted: int) -> int:
    poller = select.poll()
    poller.register(descriptor, wanted)
    return sum(events for _, events in poller.poll(1000 * _POLL_S))
