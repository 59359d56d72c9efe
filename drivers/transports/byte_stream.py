"""What serial ports, TCP and pipes share: starting a device, reading it, and reconnecting."""

import os
import re
import select
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from emgd.drivers.profiles.profile import Command, Profile, StartCommand
from emgd.drivers.source import LinkCounters, LinkError, Sink
from emgd.drivers.transports.receiver import Receiver, quote_text

POLL_S = 0.2
"""The longest that a read may block, which bounds the time that stopping takes."""
SILENT_S = 2.5
"""How long a device may give no samples before it is started again."""
_RETRY_S = 0.25
_PAUSE_S = 0.1
"""The pause after a command that gets no reply."""
_LONG_PAUSE_S = 1.2
"""The same, for a sketch that uses readString(), which ends a command after 1 s of silence."""
_MAX_REPLY_BYTES = 512
_READ_BYTES = 65536
_LAST_LINE = re.compile(rb"([!-~][ -~]*?) *\r?\n$")


class NoReplyError(LinkError):
    """The link works, so the commands are worth repeating."""


class Connection(ABC):
    """An open stream of bytes, whose every failure is a ``LinkError``."""

    name: str
    """For messages."""
    descriptor: int
    """Where the samples arrive. It must not block."""
    backlog_bytes = 32768
    """How much may safely wait unread."""
    can_lose_bytes = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as there is any; nothing after ``timeout_s``."""
        # After a pause bytes are nearly always waiting, so reading first saves a system call.
        try:
            if data := self._read_waiting():
                return data
            if not select.select([self.descriptor], [], [], timeout_s)[0]:
                return b""
            if data := self._read_waiting():
                return data
        except OSError as error:
            raise self._gone() from error
        raise self._gone()

    def check(self, silent_s: float) -> None:  # noqa: B027 (optional)
        """Fail if the connection should be given up. Called a few times a second."""

    @abstractmethod
    def close(self) -> None:
        """Never fails."""

    @abstractmethod
    def _gone(self) -> LinkError:
        """Cause and cure of the stream's end."""

    def _read_waiting(self) -> bytes:
        try:
            return os.read(self.descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""


class TwoWayConnection(Connection):
    """One that also takes commands."""

    advice = "Check that the device is on, and that no other program has started it"
    """The cure for a command that gets no good answer."""
    reply_s = 2.0
    """How long an answer may take."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send ``data``. A device that takes nothing shows in its silence, not here."""


class ByteStreamSource(ABC):
    """Serves one connection after another, and reports why each ended."""

    def __init__(self, profile: Profile, description: str) -> None:
        self.description = description
        self.expected = profile.expected
        self.counters = LinkCounters()
        self._profile = profile
        self._stopping = threading.Event()

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``; then stop the device and close the link."""
        while not self._stopping.is_set():
            try:
                self._serve(sink)
            except LinkError as error:
                self._report(sink, error)
                self._stopping.wait(_RETRY_S)

    def stop(self) -> None:
        """Make ``run`` return within half a second. Safe from any thread."""
        self._stopping.set()

    @abstractmethod
    def _serve(self, sink: Sink) -> None:
        """Open a connection, start the device, read it while that helps, and close."""

    def _report(self, sink: Sink, error: LinkError) -> None:
        if not self._stopping.is_set():
            sink.on_fault(error.reason, str(error))

    def _receive(self, connection: Connection, receiver: Receiver, grace_s: float = 0.0) -> None:
        """Read until samples cease. The first may take ``grace_s`` longer than the rest."""
        read_s = checked_s = time.monotonic()
        grace_s += receiver.warm_up_s
        deadline_s, backlog_bytes = read_s + SILENT_S + grace_s, connection.backlog_bytes
        last_samples_s = receiver.last_samples_s
        while not self._stopping.is_set():
            data = connection.read(POLL_S)
            now_s = time.monotonic()
            pause_s = 0.0
            if data:
                pause_s = receiver.take(data, now_s)
                # Pause until the next decision is due, but not so long that the buffer fills.
                pause_s = min(pause_s, (now_s - read_s) * backlog_bytes / len(data))
                read_s = now_s
            elif connection.can_lose_bytes:
                receiver.note_silence(now_s)
            if receiver.last_samples_s != last_samples_s:
                last_samples_s, deadline_s = now_s, now_s + SILENT_S
            elif now_s > deadline_s:
                return
            if now_s > checked_s + POLL_S / 2:
                checked_s = now_s
                connection.check(now_s - read_s)
            if pause_s and len(data) < backlog_bytes:
                time.sleep(pause_s)


def start_device(
    connection: TwoWayConnection,
    profile: Profile,
    commands: Sequence[StartCommand],
    stopping: threading.Event,
    is_patient: bool = False,
) -> list[Profile]:
    """Send ``commands``. Returns the variants that the device may be."""
    candidates = profile.candidates()
    for n_sent, command in enumerate(commands, 1):
        if stopping.is_set():
            break
        connection.write(command.data)
        if command.identifies:
            board = _board_name(_await_reply(connection, command, stopping, _board_name))
            if not (candidates := profile.candidates(board)):
                raise NoReplyError(
                    "no-frames",
                    f"the board on {connection.name} calls itself {board!r}, which {profile.name} "
                    "does not know. Add it to the variants in a copy of the profile: "
                    f"emgd devices --show {profile.name}",
                )
        elif command.good_reply:
            is_good = re.compile(re.escape(command.good_reply)).search
            _await_reply(connection, command, stopping, is_good)
        elif n_sent < len(commands):
            listen(connection, _LONG_PAUSE_S if is_patient else _PAUSE_S, stopping=stopping)
    return candidates


def stop_device(connection: TwoWayConnection, commands: Sequence[Command]) -> None:
    """Send the stop commands, if the device is still there to hear them."""
    with suppress(LinkError):
        connection.write(b"".join(command.data for command in commands))


def listen(
    connection: Connection,
    duration_s: float,
    is_enough: Callable[[bytes], object] = lambda _: False,
    stopping: threading.Event | None = None,
) -> bytes:
    """What arrives within ``duration_s``, or until it ``is_enough``."""
    data, until_s = b"", time.monotonic() + duration_s
    while (left_s := until_s - time.monotonic()) > 0 and not (stopping and stopping.is_set()):
        data += connection.read(min(left_s, POLL_S))
        if is_enough(data):
            break
    return data


def _board_name(reply: bytes) -> str:
    """The last line of ``reply``, if it is whole and plain text."""
    line = _LAST_LINE.fullmatch(reply[reply.rfind(b"\n", 0, -1) + 1 :])
    return line[1].decode() if line else ""


def _await_reply(
    connection: TwoWayConnection,
    command: StartCommand,
    stopping: threading.Event,
    is_good: Callable[[bytes], object],
) -> bytes:
    def is_over(reply: bytes) -> object:
        return is_good(reply) or len(reply) > _MAX_REPLY_BYTES

    reply = listen(connection, connection.reply_s, is_over, stopping)
    if is_good(reply):
        return reply
    quoted = quote_text(reply)
    what = f"answers {command} with {quoted}" if quoted else f"does not answer {command}"
    raise NoReplyError(
        "no-frames" if reply else "no-data", f"{connection.name} {what}. {connection.advice}"
    )
