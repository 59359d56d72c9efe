"""Finds the baud rate and profile of whatever is on a serial port."""

import threading
import time
from collections.abc import Callable, Sequence

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.byte_stream import (
    POLL_S,
    SILENT_S,
    NoReplyError,
    listen,
    start_device,
    stop_device,
)
from emgd.drivers.transports.receiver import explain_text, make_decoder, quote_text
from emgd.drivers.transports.serial.port import BaudError, SerialPort

_COMMON_BAUDS = (
    115200, 230400, 9600, 57600, 222222, 500000, 1000000, 250000, 460800, 921600, 2000000,
    38400, 19200,
)  # fmt: skip
_BANNER_S = 0.3
_LISTEN_S = 1.0
_SLOW_TEXT_S = 8.0
"""How long to listen to readable text that has too few lines yet to give samples."""
_ENOUGH_BYTES, _ENOUGH_TEXT_BYTES = 2000, 200_000
_FEWEST_TEXT_BYTES = 8
_MOST_JUNK = 0.5
"""The share of the bytes that a fitting profile may leave undecoded."""


def identify(
    path: str, profiles: Sequence[Profile], baud: int | None, on_step: Callable[[str], object]
) -> tuple[Profile, int]:
    """The one of ``profiles`` that fits, and its baud rate.

    It listens first. Only a device that sends nothing known is sent the profiles' start commands.
    """
    links = [(profile, profile.serial) for profile in profiles if profile.serial]
    own_bauds = links[0][1].bauds if len(links) == 1 else ()
    bauds = (baud,) if baud else tuple(dict.fromkeys(own_bauds + _COMMON_BAUDS))
    with SerialPort(path, baud or _COMMON_BAUDS[0]) as port:
        must_ask = len(links) == 1 and bool(links[0][1].start)
        if must_ask:
            port.await_boot()
        is_talking = not must_ask and _keeps_talking(port)
        for tried_baud in bauds if is_talking else ():
            on_step(f"listening at {tried_baud} baud")
            fitting, data = _listen_for(profiles, port, tried_baud)
            if not fitting and len(data) > _FEWEST_TEXT_BYTES and (quoted := quote_text(data)):
                raise DriverError(
                    explain_text(port.name, quoted, profiles[0] if len(profiles) == 1 else None)
                )
            if fitting:
                # A board with native USB works at any rate, so prefer one that needs no option.
                usual = [one for one in _bauds(fitting) if one in bauds]
                if usual and tried_baud not in usual and _listen_for([fitting], port, usual[0])[0]:
                    return fitting, usual[0]
                return fitting, tried_baud
        for profile, link in links:  # by now the bootloader has handed over
            for tried_baud in (
                ((baud,) if baud else link.bauds * (1 + must_ask)) if link.start else ()
            ):
                on_step(f"asking for {profile.name} at {tried_baud} baud")
                if _answers(profile, link, port, tried_baud):
                    return profile, tried_baud
    if is_talking:
        raise DriverError(
            f"bytes come from {path}, but fit no profile at any rate tried. Give --baud if the "
            f"device's is unusual, or see the bytes with `emgd devices {path} --dump`"
        )
    raise DriverError(
        f"{path} is silent, and answers no start command. Check that the device is on and that its "
        "sketch prints; if it needs a command of its own, write a profile and give it as --device"
    )


def _keeps_talking(port: SerialPort) -> bool:
    """Whether more comes than a banner, or than what was left from before the board's reset."""
    if not port.read(SILENT_S):
        return False
    listen(port, _BANNER_S)
    return bool(port.read(SILENT_S))


def _bauds(profile: Profile) -> tuple[int, ...]:
    return profile.serial.bauds if profile.serial else ()


def _listen_for(
    profiles: Sequence[Profile], port: SerialPort, baud: int
) -> tuple[Profile | None, bytes]:
    """The profile that leaves the least junk at ``baud``, if any leaves little, and the bytes."""
    try:
        port.set_baud(baud)
    except BaudError:
        return None, b""
    decoders = [
        (profile, make_decoder(candidate, LinkCounters()))
        for profile in profiles
        if profile.serial
        for candidate in profile.candidates()
    ]
    data, has_samples, began_s = b"", set[int](), time.monotonic()
    while True:
        data += (piece := port.read(POLL_S))
        now_s = time.monotonic()
        for at, (_, decoder) in enumerate(decoders if piece else ()):
            if decoder.feed(piece, now_s):
                has_samples.add(at)
        junk = sorted((decoders[at][1].counters.junk_bytes, at) for at in has_samples)
        best = decoders[junk[0][1]][0] if junk and junk[0][0] < _MOST_JUNK * len(data) else None
        if best or not quote_text(data):
            is_over = len(data) > _ENOUGH_BYTES or now_s > began_s + _LISTEN_S * (1 if data else 2)
        else:
            is_over = len(data) > _ENOUGH_TEXT_BYTES or now_s > began_s + _SLOW_TEXT_S
        if is_over:
            return best, data


def _answers(profile: Profile, link: SerialLink, port: SerialPort, baud: int) -> bool:
    try:
        port.set_baud(baud)
        start_device(port, profile, link.start, threading.Event(), is_patient=True)
        return _listen_for([profile], port, baud)[0] is not None
    except (NoReplyError, BaudError):
        return False
    finally:
        stop_device(port, link.stop)
