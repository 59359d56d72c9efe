"""A device on a serial port."""

import threading
import time

from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.source import LinkCounters, LinkError, Sink
from emgd.drivers.transports.handshake import POLL_S, NoReplyError, start_device, stop_device
from emgd.drivers.transports.receiver import Receiver
from emgd.drivers.transports.serial.port import PortName, SerialPort

_BACKLOG_BYTES = 3500
"""Nearly the terminal's whole buffer. When that fills, a USB bridge begins to drop bytes."""
_RETRY_S = 0.25
BOOT_S = 2.5
"""How long a device may be silent. Opening resets an Uno, whose bootloader takes up to 2 s."""
_FEWEST_TRIES, _MOST_TRIES = 2, 12


class SerialSource:
    """Keeps a silent port open for a while, to hear it at once if it resumes, then reopens it.

    Reopening resets a hung board. Each time that does not help, the wait doubles, so that a
    sketch that is slow to start is not reset for ever.
    """

    def __init__(self, profile: Profile, link: SerialLink, port: str) -> None:
        self.description = f"{profile.name} on {port}"
        self.expected = profile.expected
        self.counters = LinkCounters()
        self._profile, self._link, self._name = profile, link, PortName(port)
        self._stopping = threading.Event()

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``; then stop the device and close the port."""
        bauds, n_tries = list(self._link.bauds), _FEWEST_TRIES
        while not self._stopping.is_set():
            n_connects = self.counters.connects
            try:
                with SerialPort(self._name.current(), bauds[0]) as port:
                    self._name.remember(port.path)
                    try:
                        self._serve(port, sink, n_tries)
                    finally:
                        stop_device(port, self._link.stop)
            except LinkError as error:
                sink.on_fault(error.reason, str(error))
                self._stopping.wait(_RETRY_S)
                continue
            if self.counters.connects > n_connects:
                n_tries = _FEWEST_TRIES
            elif len(bauds) > 1:
                bauds.append(bauds.pop(0))
            else:
                n_tries = min(2 * n_tries, _MOST_TRIES)

    def stop(self) -> None:
        """Make ``run`` return within half a second. Safe from any thread."""
        self._stopping.set()

    def _serve(self, port: SerialPort, sink: Sink, n_tries: int) -> None:
        """Start the device and read it, until ``n_tries`` in a row have brought nothing."""
        receiver, n_failures = None, 0
        while n_failures < n_tries and not self._stopping.is_set():
            n_connects = self.counters.connects
            try:
                if receiver is None or self._link.start:
                    candidates = start_device(
                        port, self._profile, self._link.start, self._stopping, n_failures % 2 == 1
                    )
                    receiver = Receiver(candidates, sink, self.counters, time.monotonic())
                self._receive(port, receiver)
                fault = self._explain(port, receiver.give_up(time.monotonic()))
            except NoReplyError as error:
                fault = error
            if not self._stopping.is_set():
                sink.on_fault(fault.reason, str(fault))
            n_failures = 0 if self.counters.connects > n_connects else n_failures + 1

    def _receive(self, port: SerialPort, receiver: Receiver) -> None:
        """Read until no sample has come for a while."""
        began_s = read_s = time.monotonic()
        while not self._stopping.is_set():
            data = port.read(POLL_S)
            now_s = time.monotonic()
            if data:
                pause_s = receiver.take(data, now_s)
                if pause_s and len(data) < _BACKLOG_BYTES:
                    time.sleep(min(pause_s, (now_s - read_s) * _BACKLOG_BYTES / len(data)))
                read_s = now_s
            else:
                receiver.note_silence(now_s)
                port.check_path()
            if now_s - max(receiver.last_samples_s, began_s) > BOOT_S:
                return

    def _explain(self, port: SerialPort, undecoded: bytes) -> LinkError:
        if undecoded:
            return LinkError(
                "no-frames",
                f"bytes come from {port.path}, but make no {self._profile.name} frame at "
                f"{port.baud} baud. The baud rate or the profile is probably wrong: "
                f"`emgd devices {port.path}` finds the ones that fit",
            )
        return LinkError(
            "no-data", f"{port.path} is open but silent. Check that the device is on and sending"
        )
