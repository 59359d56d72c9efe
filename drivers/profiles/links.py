"""How a device is reached: the ``[serial]``, ``[ble]`` and ``[lsl]`` tables of a profile."""

import re
from typing import Annotated

from msgspec import Meta, Struct

from emgd.drivers.decoders.layout import parse_hex
from emgd.drivers.errors import DriverError

_MIN_BAUD, _MAX_BAUD = 300, 20_000_000
Baud = Annotated[int, Meta(ge=_MIN_BAUD, le=_MAX_BAUD)]

_UUID = re.compile(r"[0-9a-f]{4}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def check_baud(baud: int | None) -> None:
    """Refuse a value of ``--baud`` that no port has."""
    if baud is not None and not _MIN_BAUD <= baud <= _MAX_BAUD:
        raise DriverError(f"--baud must be from {_MIN_BAUD} to {_MAX_BAUD}, not {baud}")


class Command(Struct, frozen=True, forbid_unknown_fields=True):
    """Bytes for the device, as ``text`` or as ``hex``."""

    text: str = ""
    hex: str = ""

    def __post_init__(self) -> None:
        if bool(self.text) == bool(self.hex) or not self.data:
            raise ValueError('a command needs either text or hex, as in { text = "START\\n" }')

    @property
    def data(self) -> bytes:
        """What is sent."""
        return parse_hex("hex", self.hex) if self.hex else self.text.encode()


class SerialCommand(Command, frozen=True, forbid_unknown_fields=True):
    """A command whose answer may have to be awaited."""

    reply: str = ""
    """The text with which the answer ends."""
    identifies: bool = False
    """The answer is a line that names a variant."""


class SerialLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A serial port, at 8N1."""

    baud: Baud | Annotated[tuple[Baud, ...], Meta(min_length=1)] = 115200
    start: tuple[SerialCommand, ...] = ()
    stop: tuple[Command, ...] = ()

    @property
    def bauds(self) -> tuple[int, ...]:
        """The baud rates to try, in order."""
        return (self.baud,) if isinstance(self.baud, int) else self.baud


class BleLink(Struct, frozen=True, forbid_unknown_fields=True):
    """Notifications over Bluetooth Low Energy."""

    service: str
    notify: str | Annotated[tuple[str, ...], Meta(min_length=1)]
    write: str = ""
    name: str = ""
    """How the advertised name begins, for a device that does not advertise its service."""
    stream: bool = False
    """Lines or packets may straddle notifications."""
    start: tuple[Command, ...] = ()
    stop: tuple[Command, ...] = ()

    def __post_init__(self) -> None:
        uuids = [("service", self.service), *(("notify", uuid) for uuid in self.notified)]
        for key, uuid in uuids + ([("write", self.write)] if self.write else []):
            if not _UUID.fullmatch(uuid):
                raise ValueError(
                    f"{key} must be a UUID, such as 6e400001-b5a3-f393-e0a9-e50e24dcca9e or ffe0, "
                    f"not {uuid!r}"
                )
        if (self.start or self.stop) and not self.write:
            raise ValueError("start and stop need write, the characteristic that takes commands")

    @property
    def notified(self) -> tuple[str, ...]:
        """The characteristics that carry samples."""
        return (self.notify,) if isinstance(self.notify, str) else self.notify


class LslLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A stream that another program publishes: the one of this ``name``, or else of this type."""

    name: str = ""
    type: str = "EMG"
