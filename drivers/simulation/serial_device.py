"""A simulated serial device, on a pseudo-terminal."""

import fcntl
import os
import re
import select
import struct
import sys
import tempfile
import termios
import threading
import time
import tty
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Command, Profile, SerialLink, StartCommand
from emgd.drivers.samples import Floats
from emgd.drivers.simulation.device import ByteDevice

_POLL_S = 0.05
_FLUSH_WAIT_S = 1.0
_BOOTLOADER_S, _HELD_S = 0.8, 5.0
"""How long a Mega 2560's bootloader runs: after a reset, and after each byte that it hears."""
_TCGETS2 = 0x802C542A


class SimulatedSerialDevice(ByteDevice):
    """``port`` is a link, like one in /dev/serial/by-id, to a terminal that is new at each plug-in.

    ``send`` waits for a reader that has fallen behind. Given ``baud``, a reader at any other rate
    gets noise and is not understood. If it ``boots``, it takes no command just after the port is
    opened, like a Mega 2560 in its bootloader.
    """

    def __init__(
        self,
        profile: Profile,
        n_channels: int | None = None,
        rate_hz: float | None = None,
        *,
        port: str | Path | None = None,
        baud: int | None = None,
        boots: bool = False,
    ) -> None:
        super().__init__(profile, n_channels, rate_hz, line_end=b"\r\n")
        self.port = str(port or "")
        self._link = profile.serial or SerialLink()
        self._baud = baud
        self._boots, self._booted_s = boots, 0.0
        self._master: int | None = None
        self._terminal, self._has_reader = "", False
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
        self._has_reader = False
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

    def _answer(self, reply: bytes) -> None:
        self._write(reply)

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
                    if not self._has_reader:
                        return
                    select.select([], [master], [], _POLL_S)
                except OSError:  # how macOS says that the reader has gone
                    return

    def _is_understood(self, master: int) -> bool:
        if self._baud is None:
            return True
        if sys.platform == "linux":  # tcgetattr cannot give a rate such as 222222
            settings = fcntl.ioctl(master, _TCGETS2, bytes(44))
            return int.from_bytes(settings[-4:], sys.byteorder) == self._baud
        return bool(termios.tcgetattr(master)[4] == self._baud)

    def _watch(self, master: int) -> None:
        """Notice readers come and go, and hear their commands."""
        opened_s, has_greeted = 0.0, False
        while not self._unplugging.is_set():
            report = _read_report(master)
            if report is None:
                self._has_reader = has_greeted = False
                self._listening.clear()
                self._unplugging.wait(_POLL_S)  # a hang-up cannot be waited out
                continue
            if not self._has_reader:
                self._has_reader, opened_s = True, time.monotonic()
                self._booted_s = opened_s + _BOOTLOADER_S
            if report[1:]:
                self._hear(master, report[1:])
                continue
            # pyserial flushes the port as it opens it; a reader such as cat does not.
            has_flushed = report and report[0] & termios.TIOCPKT_FLUSHREAD
            if has_flushed or (not has_greeted and time.monotonic() > opened_s + _FLUSH_WAIT_S):
                has_greeted = True
                if not self._link.start:
                    self._begin_streaming()

    def _hear(self, master: int, data: bytes) -> None:
        if self._boots and time.monotonic() < self._booted_s:
            self._booted_s = time.monotonic() + _HELD_S
        elif not self.is_silent and self._is_understood(master):
            self._obey(data, self._link.start, self._link.stop)

    def _begin_streaming(self) -> None:
        if not self.profile.packet and not self._listening.is_set():
            self._write(b"\r\n")  # the reader drops its first line, which may be cut
        super()._begin_streaming()


class SimulatedCyton(SimulatedSerialDevice):
    """Obeys the OpenBCI firmware's own commands, whatever the profile says.

    ``v`` joins every channel's P input to SRB2, so that each carries the others' signal too, until
    an ``x`` command frees it. It also finds the Daisy, whose packets alternate with the main
    board's until ``c``.
    """

    def __init__(
        self,
        profile: Profile,
        n_channels: int | None = None,
        rate_hz: float | None = None,
        *,
        port: str | Path | None = None,
        has_daisy: bool = False,
    ) -> None:
        super().__init__(profile, n_channels, rate_hz, port=port)
        self._has_daisy = self._uses_daisy = has_daisy
        self._is_on_srb2 = np.ones(self.n_channels, bool)
        self._n_sent = 0
        self._setting = b""

    def send(self, samples: Floats) -> None:
        """Send (n_samples, 8). The Daisy's own channels are zero."""
        samples, joined = samples.copy(), self._is_on_srb2
        if joined.any():
            samples[:, joined] += samples[:, joined].mean(axis=1, keepdims=True)
        if self._uses_daisy:
            samples[self._n_sent % 2 :: 2] = 0
        self._n_sent += len(samples)
        super().send(samples)

    def _obey(self, data: bytes, start: Sequence[StartCommand], stop: Sequence[Command]) -> None:
        super()._obey(data, (), ())
        for command in (bytes([byte]) for byte in data):
            if self._setting or command == b"x":
                self._setting += command
                if len(self._setting) == len(b"x1060100X"):
                    self._set_channel()
            elif command in b"vd":
                self._is_on_srb2[:] = True
                self._uses_daisy = self._has_daisy if command == b"v" else self._uses_daisy
                self._answer(b"OpenBCI V3 8-16 channel\nFirmware: v3.1.2\n$$$")
            elif command == b"c" and self._uses_daisy:
                self._uses_daisy = False
                self._answer(b"daisy removed$$$")
            elif command == b"b":
                self._begin_streaming()
            elif command == b"s":
                self._listening.clear()

    def _set_channel(self) -> None:
        """After ``x`` come channel, power, gain, input, bias, SRB2, SRB1 and ``X``."""
        setting, self._setting = self._setting, b""
        if match := re.fullmatch(rb"x([1-8QWERTYUI])[01][0-6][0-7][01]([01])[01]X", setting):
            if match[1].isdigit():
                self._is_on_srb2[int(match[1]) - 1] = match[2] == b"1"
            self._answer(b"Success: Channel set for %s$$$" % match[1])
        else:
            self._answer(b"Failure: 9th char not X$$$")


def _is_left_over(link: Path) -> bool:
    """Whether a killed simulator left this link: its terminal is gone, or is a newer one."""
    if not str(link.readlink()).startswith(("/dev/pts/", "/dev/ttys")):
        return False
    return not link.exists() or link.stat().st_ctime > link.lstat().st_ctime


def _read_report(master: int) -> bytes | None:
    """A status byte and any data; empty if nothing happens for a while; None with no reader."""
    if not select.select([master], [], [], _POLL_S)[0]:
        return b""
    try:
        return os.read(master, 1024) or None
    except BlockingIOError:
        return b""
    except OSError:
        return None
