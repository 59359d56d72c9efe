"""A device profile and its tables, checked as a whole. docs/profiles.md explains each key."""

import re
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from emgd.drivers.decoders.layout import PacketFormat, PacketLayout, parse_hex
from emgd.drivers.errors import DriverError
from emgd.drivers.samples import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from emgd.drivers.source import SignalInfo

_MIN_BAUD, _MAX_BAUD = 300, 20_000_000
Baud = Annotated[int, Meta(ge=_MIN_BAUD, le=_MAX_BAUD)]

_UUID = re.compile(r"[0-9a-f]{4}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_Channels = Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
_Rate = Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
_FEWEST_SYNC_BITS = 2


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


def check_rate(rate_hz: float) -> None:
    """Refuse a value of ``--rate`` that no EMG device has."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise DriverError(f"--rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {rate_hz:g}")


class BoardVariant(Struct, frozen=True, forbid_unknown_fields=True):
    """One of several boards that share a protocol."""

    channels: _Channels
    names: tuple[str, ...] = ()
    """What it answers to a command that ``identifies``."""
    bits: Annotated[int, Meta(ge=1, le=24)] | None = None
    rate_hz: _Rate | None = None


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """A device. With no ``packet``, it sends lines of text."""

    name: str = ""
    description: str = ""
    channels: _Channels | None = None
    rate_hz: _Rate | None = None
    unit: str = "counts"
    signal: Literal["raw", "envelope"] = "raw"
    serial: SerialLink | None = None
    ble: BleLink | None = None
    lsl: LslLink | None = None
    packet: PacketFormat | None = None
    variants: Annotated[tuple[BoardVariant, ...], Meta(max_length=64)] = ()

    def __post_init__(self) -> None:
        if not (self.serial or self.ble or self.lsl):
            raise ValueError("a profile needs a [serial], [ble] or [lsl] table")
        if self.lsl and (self.serial or self.ble or self.packet):
            raise ValueError("lsl cannot go with a [serial], [ble] or [packet] table")
        if self.variants:
            self._check_variants()
        elif self.packet:
            self._check_packet(self.packet)
        elif self.channels:
            raise ValueError(
                "channels needs a [packet] table; text and LSL tell their own number of channels"
            )

    @property
    def layout(self) -> PacketLayout | None:
        """None for text, for LSL, and while there are variants to choose from."""
        return PacketLayout(self.packet, self.channels) if self.packet and self.channels else None

    @property
    def expected(self) -> SignalInfo | None:
        """The signal, if the profile settles it."""
        return self.signal_info(self.channels) if self.channels else None

    def signal_info(self, n_channels: int) -> SignalInfo:
        """What this device sends, now that it is seen to have ``n_channels``."""
        if layout := self.layout:
            return SignalInfo(n_channels, self.rate_hz, self.unit, layout.limits, layout.form.scale)
        return SignalInfo(n_channels, self.rate_hz, self.unit)

    def candidates(self, board: str | None = None) -> list[Self]:
        """A plain profile for each variant, or for those that answer to ``board``."""
        if not (self.variants and self.packet):
            return [self]
        return [
            replace(
                self,
                variants=(),
                channels=variant.channels,
                rate_hz=variant.rate_hz or self.rate_hz,
                packet=replace(self.packet, bits=variant.bits or self.packet.bits),
            )
            for variant in self.variants
            if board is None or board in variant.names
        ]

    def at_rate(self, rate_hz: float) -> Self:
        """This profile, for a device that really samples at ``rate_hz``."""
        check_rate(rate_hz)
        variants = tuple(replace(variant, rate_hz=None) for variant in self.variants)
        return replace(self, rate_hz=rate_hz, variants=variants)

    def _check_variants(self) -> None:
        if not self.packet:
            raise ValueError("variants needs a [packet] table")
        if self.channels:
            raise ValueError("channels cannot go with variants, each of which gives its own")
        asks = self.serial and any(command.identifies for command in self.serial.start)
        if asks and not all(variant.names for variant in self.variants):
            raise ValueError("variants need names, since a start command identifies the board")
        for candidate in self.candidates():
            candidate.__post_init__()

    def _check_packet(self, packet: PacketFormat) -> None:
        if not (self.channels and self.rate_hz):
            key = "rate_hz" if self.channels else "channels"
            raise ValueError(f"{key} is missing: [packet] needs it, above the first table")
        is_byte_stream = self.serial or (self.ble and self.ble.stream)
        if PacketLayout(packet, self.channels).evidence_bits < _FEWEST_SYNC_BITS and is_byte_stream:
            raise ValueError(
                "packet.layout needs sync bytes or a checksum: a stream of bytes does not show "
                "where a packet begins"
            )
