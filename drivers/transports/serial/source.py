"""A device on a serial port."""

import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.source import LinkError, Sink
from emgd.drivers.transports.byte_stream import (
    ByteStreamSource,
    NoReplyError,
    start_device,
    stop_device,
)
from emgd.drivers.transports.receiver import Receiver
from emgd.drivers.transports.serial.port import BaudError, PortName, SerialPort

_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 12
"""The failed rounds of attempts, one at each baud rate, after which the port is reopened."""
_REMEMBERED_PORTS = 32


class SerialSource(ByteStreamSource):
    """Keeps a silent port open for a while, to hear it at once if it resumes, then reopens it.

    Reopening resets a hung board. Each time that does not help, the wait doubles, so that a
    sketch that is slow to start is not reset for ever.
    """

    def __init__(self, profile: Profile, link: SerialLink, port: str) -> None:
        super().__init__(profile, f"{profile.name} on {port}")
        self._link, self._name = link, PortName(port)
        self._n_rounds, self._bauds = _FEWEST_ROUNDS, list(link.bauds)
        self._best_baud = _read_bauds().get(self.description) if link.bauds[1:] else None

    def _serve(self, sink: Sink) -> None:
        try:
            self._serve_port(sink)
        except BaudError as error:
            if not (others := [baud for baud in self._bauds if baud != error.baud]):
                raise
            self._bauds = others

    def _serve_port(self, sink: Sink) -> None:
        bauds = sorted(self._bauds, key=lambda baud: baud != self._best_baud)
        n_connects = self.counters.connects
        with SerialPort(self._name.current(), bauds[0]) as port:
            self._name.remember(port.path)
            if self._link.start:
                port.await_boot(self._stopping)
            try:
                self._read(port, bauds, sink)
            finally:
                stop_device(port, self._link.stop)
        has_worked = self.counters.connects > n_connects
        self._n_rounds = _FEWEST_ROUNDS if has_worked else min(2 * self._n_rounds, _MOST_ROUNDS)

    def _read(self, port: SerialPort, bauds: list[int], sink: Sink) -> None:
        """Start the device and read it. A fault is reported once every baud rate has failed."""
        receiver, n_failed_rounds = None, 0
        while n_failed_rounds < self._n_rounds and not self._stopping.is_set():
            n_connects, faults = self.counters.connects, list[LinkError]()
            for baud in bauds:
                if baud != port.baud:
                    port.set_baud(baud)
                    receiver = None
                try:
                    if receiver is None or self._link.start:
                        receiver = self._start(port, sink, is_patient=n_failed_rounds % 2 == 1)
                    self._receive(port, receiver)
                    faults.append(self._explain(port, receiver))
                except NoReplyError as error:
                    faults.append(error)
                if self.counters.connects > n_connects:
                    bauds, faults = [baud], faults[-1:]
                    break
            self._report(sink, max(faults, key=lambda fault: fault.reason == "no-frames"))
            n_failed_rounds = 0 if self.counters.connects > n_connects else n_failed_rounds + 1

    def _start(self, port: SerialPort, sink: Sink, is_patient: bool) -> Receiver:
        candidates = start_device(port, self._profile, self._link.start, self._stopping, is_patient)
        return Receiver(
            candidates,
            sink,
            self.counters,
            time.monotonic(),
            on_first_samples=lambda: self._remember(port.baud),
        )

    def _remember(self, baud: int) -> None:
        """Have this source and the next daemon try ``baud`` first."""
        if self._link.bauds[1:] and baud != self._best_baud:
            self._best_baud = baud
            # On a thread of its own, since the reader must not wait for the disk.
            threading.Thread(target=_write_baud, args=(self.description, baud)).start()

    def _explain(self, port: SerialPort, receiver: Receiver) -> LinkError:
        return receiver.give_up(
            port.path,
            time.monotonic(),
            f"{port.path} is open but silent. Check that the device is on and sending",
            f"bytes come from {port.name}, but make no {self._profile.name} frame. The baud rate "
            f"or the profile is probably wrong: `emgd devices {port.path}` finds the ones that fit",
        )


def _bauds_path() -> Path:
    from platformdirs import user_state_path

    service_folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(service_folder or user_state_path("emgd"), "bauds.json")


def _read_bauds() -> dict[str, object]:
    """The baud rate that last worked, by profile and port. A damaged file holds none."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(_bauds_path().read_bytes()))
    return {}


def _write_baud(key: str, baud: int) -> None:
    others = [item for item in _read_bauds().items() if item[0] != key]
    with suppress(OSError):  # the next start is merely slower
        _bauds_path().parent.mkdir(parents=True, exist_ok=True)
        _bauds_path().write_text(json.dumps(dict([*others, (key, baud)][-_REMEMBERED_PORTS:])))
