"""Finds the baud rate and profile of whatever is on a serial port."""

import threading
import time
from collections.abc import Callable, Sequence

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.handshake import NoReplyError, start_device, stop_device
from emgd.drivers.transports.receiver import make_decoder
from emgd.drivers.transports.serial.port import SerialPort
from emgd.drivers.transports.serial.source import BOOT_S

_COMMON_BAUDS = (
    115200, 230400, 9600, 57600, 500000, 1000000, 250000, 460800, 921600, 2000000, 38400, 19200,
)  # fmt: skip
_BANNER_S = 0.3
_LISTEN_S = 1.0
_ENOUGH_BYTES = 2000
_MOST_JUNK = 0.5


def identify(
    path: str, profiles: Sequence[Profile], baud: int | None, on_step: Callable[[str], object]
) -> tuple[Profile, int]:
    """The one of ``profiles`` that fits, and its baud rate.

    It listens first. Only a device that sends nothing known is sent the profiles' start commands.
    """
    links = [(profile, profile.serial) for profile in profiles if profile.serial]
    own_bauds = links[0][1].bauds if len(links) == 1 else ()
    bauds = (baud,) if baud else tuple(dict.fromkeys(own_bauds + _COMMON_BAUDS))
    with SerialPort(path, bauds[0]) as port:
        must_ask = len(links) == 1 and bool(links[0][1].start)
        is_talking = not must_ask and _keeps_talking(port)
        for tried_baud in bauds if is_talking else ():
            on_step(f"listening at {tried_baud} baud")
            if fitting := _listen_for(profiles, port, tried_baud):
                # A board with native USB works at any rate, so prefer one that needs no option.
                usual = [one for one in _bauds(fitting) if one in bauds]
                if usual and tried_baud not in usual and _listen_for([fitting], port, usual[0]):
                    return fitting, usual[0]
                return fitting, tried_baud
        for profile, link in links:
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


def listen(port: SerialPort, duration_s: float, enough_bytes: int) -> bytes:
    """What arrives within ``duration_s``, or until there is enough."""
    data, until_s = bytearray(), time.monotonic() + duration_s
    while (left_s := until_s - time.monotonic()) > 0 and len(data) < enough_bytes:
        data += port.read(left_s)
    return bytes(data)


def _keeps_talking(port: SerialPort) -> bool:
    """Whether more comes than a banner, or than what was left from before the board's reset."""
    if not port.read(BOOT_S):
        return False
    listen(port, _BANNER_S, _ENOUGH_BYTES)
    return bool(port.read(BOOT_S))


def _bauds(profile: Profile) -> tuple[int, ...]:
    return profile.serial.bauds if profile.serial else ()


def _listen_for(profiles: Sequence[Profile], port: SerialPort, baud: int) -> Profile | None:
    """The profile that leaves the least junk of what arrives, if any leaves little."""
    port.set_baud(baud)
    data = listen(port, _LISTEN_S, _ENOUGH_BYTES)
    best, least_junk_bytes = None, _MOST_JUNK * len(data)
    for profile in profiles:
        for candidate in profile.candidates() if profile.serial else ():
            counters = LinkCounters()
            if (
                make_decoder(candidate, counters).feed(data)
                and counters.junk_bytes < least_junk_bytes
            ):
                best, least_junk_bytes = profile, counters.junk_bytes
    return best


def _answers(profile: Profile, link: SerialLink, port: SerialPort, baud: int) -> bool:
    port.set_baud(baud)
    try:
        start_device(port, profile, link.start, threading.Event(), is_patient=True)
        return _listen_for([profile], port, baud) is not None
    except NoReplyError:
        return False
    finally:
        stop_device(port, link.stop)
