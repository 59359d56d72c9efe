"""Starts a serial device with its profile's commands."""

import re
import threading
import time
from collections.abc import Callable, Sequence

from emgd.drivers.profiles.profile import Command, Profile, SerialCommand
from emgd.drivers.source import LinkError
from emgd.drivers.transports.serial.port import SerialPort

POLL_S = 0.2
"""The longest that a read may block, which bounds the time that stopping takes."""
_PAUSE_S = 0.1
_LONG_PAUSE_S = 1.2  # a sketch that uses readString() ends a command after 1 s of silence
_REPLY_S = 2.0
_MAX_REPLY_BYTES = 512
_LAST_LINE = re.compile(rb"([!-~][ -~]*?) *\r?\n$")


class NoReplyError(LinkError):
    """The port works, so the commands are worth repeating."""


def start_device(
    port: SerialPort,
    profile: Profile,
    commands: Sequence[SerialCommand],
    stopping: threading.Event,
    is_patient: bool = False,
) -> list[Profile]:
    """Send ``commands``. Returns the variants that the device may be."""
    candidates = profile.candidates()
    for n_sent, command in enumerate(commands, 1):
        if stopping.is_set():
            break
        port.write(command.data)
        if command.identifies:
            reply = _await_reply(port, command, stopping, _board_name)
            if not (candidates := profile.candidates(_board_name(reply))):
                raise NoReplyError(
                    "no-frames",
                    f"the board on {port.path} calls itself {_board_name(reply)!r}, which "
                    f"{profile.name} does not know. Add it to the variants in a copy of the "
                    f"profile: emgd devices --show {profile.name}",
                )
        elif ending := command.reply.encode():
            _await_reply(port, command, stopping, re.compile(re.escape(ending)).search)
        elif n_sent < len(commands):
            until_s = time.monotonic() + (_LONG_PAUSE_S if is_patient else _PAUSE_S)
            while (left_s := until_s - time.monotonic()) > 0 and not stopping.is_set():
                port.read(min(left_s, POLL_S))
    return candidates


def stop_device(port: SerialPort, commands: Sequence[Command]) -> None:
    """Send the stop commands, if the device is still there to hear them."""
    try:
        port.write(b"".join(command.data for command in commands))
    except LinkError:
        return


def _board_name(reply: bytes) -> str:
    """The last line of ``reply``, if it is whole and plain text."""
    line = _LAST_LINE.fullmatch(reply[reply.rfind(b"\n", 0, -1) + 1 :])
    return line[1].decode() if line else ""


def _await_reply(
    port: SerialPort,
    command: SerialCommand,
    stopping: threading.Event,
    is_whole: Callable[[bytes], object],
) -> bytes:
    reply, until_s = b"", time.monotonic() + _REPLY_S
    while time.monotonic() < until_s and len(reply) < _MAX_REPLY_BYTES and not stopping.is_set():
        reply += port.read(POLL_S)
        if is_whole(reply):
            return reply
    raise NoReplyError(
        "no-frames" if reply else "no-data",
        f"{port.path} does not answer {command.text.strip() or command.hex!r} at {port.baud} baud. "
        f"Check that the device is on; `emgd devices {port.path}` finds its baud rate and profile",
    )
