"""A device that sends over TCP."""

import time
from contextlib import ExitStack, suppress

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, TcpLink
from emgd.drivers.source import LinkError, Sink
from emgd.drivers.transports.byte_stream import (
    SILENT_S,
    ByteStreamSource,
    listen,
    start_device,
    stop_device,
)
from emgd.drivers.transports.receiver import Receiver
from emgd.drivers.transports.tcp.connection import Listener, TcpConnection, connect, parse_address

_GREETING_S = 1.0
_FAREWELL_S = 0.1
"""The time that a device gets to read its stop commands, which closing at once could discard."""


class TcpSource(ByteStreamSource):
    """Gives up a silent connection for a new one, since a device that reboots closes nothing."""

    def __init__(self, profile: Profile, link: TcpLink, address: str | None) -> None:
        if not address:
            whose = "this computer's address on the device's network" if link.listen else "its host"
            example = "192.168.1.20" + ("" if link.port else ":3333")
            raise DriverError(
                f"--device {profile.name} needs --address: {whose}, such as {example}"
            )
        endpoint = parse_address(address, link.port)
        if link.port and endpoint.port == link.command_port:
            endpoint = endpoint._replace(port=link.port)
        super().__init__(profile, f"{profile.name} {'on' if link.listen else 'at'} {endpoint}")
        self._link, self._endpoint = link, endpoint
        self._listener: Listener | None = None

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``; then stop the device and close the sockets."""
        try:
            super().run(sink)
        finally:
            if self._listener:
                self._listener.close()

    def _serve(self, sink: Sink) -> None:
        with ExitStack() as stack:
            commands, samples = self._open(stack)
            stack.callback(self._stop_device, commands)
            try:
                self._read(commands, samples, sink)
            except LinkError as error:
                self._report(sink, error)  # before the slower work of closing
        self._stopping.wait(_FAREWELL_S)

    def _open(self, stack: ExitStack) -> tuple[TcpConnection, TcpConnection]:
        """The connections for commands and for samples, which may be one."""
        if self._link.listen:
            self._listener = self._listener or Listener(self._endpoint)
            return (stack.enter_context(self._listener.accept(SILENT_S, self._stopping)),) * 2
        commands = None
        if port := self._link.command_port:
            commands = connect(self._endpoint._replace(port=port), self._stopping)
            listen(stack.enter_context(commands), _GREETING_S, bool, self._stopping)
        samples = stack.enter_context(connect(self._endpoint, self._stopping))
        return commands or samples, samples

    def _read(self, commands: TcpConnection, samples: TcpConnection, sink: Sink) -> None:
        def keep_to_this_host() -> None:
            if self._listener:
                self._listener.only_host = samples.name

        candidates = start_device(commands, self._profile, self._link.start, self._stopping)
        receiver = Receiver(
            candidates, sink, self.counters, time.monotonic(), on_first_samples=keep_to_this_host
        )
        self._receive(samples, receiver)
        raise receiver.give_up(
            samples.name,
            time.monotonic(),
            f"{samples.name} is connected but silent. Check that it is on, in range and sending",
            f"bytes come from {samples.name}, but make no {self._profile.name} frame. The profile "
            "or the port is probably wrong",
        )

    def _stop_device(self, commands: TcpConnection) -> None:
        if self._link.stop:
            stop_device(commands, self._link.stop)
            with suppress(LinkError):
                listen(commands, _FAREWELL_S)
