"""A device profile and its tables, checked as a whole. docs/profiles.md explains each key."""

import re
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from emgd.drivers.decoders.layout import PacketFormat, PacketLayout, parse_hex
from emgd.drivers.errors import DriverError
from emgd.drivers.samples import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, check_rate
from emgd.drivers.source import SignalInfo

_MIN_BAUD, _MAX_BAUD = 300, 20_000_000
Baud = Annotated[int, Meta(ge=_MIN_BAUD, le=_MAX_BAUD)]

_TRANSPORTS = ("serial", "ble", "tcp", "lsl", "brainflow")
_UUID = re.compile(r"[0-9a-f]{4}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_TcpPort = Annotated[int, Meta(ge=1, le=65535)]
_Channels = Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
_Rate = Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]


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

    def __str__(self) -> str:
        return repr(self.text.strip() or self.text or self.hex)

    @property
    def data(self) -> bytes:
        """What is sent."""
        return parse_hex("hex", self.hex) if self.hex else self.text.encode()


class StartCommand(Command, frozen=True, forbid_unknown_fields=True):
    """A command whose answer may have to be awaited."""

    reply: str = ""
    """Text that a good answer holds."""
    reply_hex: str = ""
    """The same, for an answer that is not text."""
    identifies: bool = False
    """The answer is a line that names a variant."""

    def __post_init__(self) -> None:
        Command.__post_init__(self)
        if self.reply_hex and self.good_reply and self.reply:
            raise ValueError("a command takes either reply or reply_hex")

    @property
    def good_reply(self) -> bytes:
        """The bytes that are awaited, if any."""
        return parse_hex("reply_hex", self.reply_hex) if self.reply_hex else self.reply.encode()


class SerialLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A serial port, at 8N1."""

    baud: Baud | Annotated[tuple[Baud, ...], Meta(min_length=1)] = 115200
    start: tuple[StartCommand, ...] = ()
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
    start: tuple[StartCommand, ...] = ()
    stop: tuple[Command, ...] = ()
    header: str = ""
    """The hex bytes that begin each notification of samples; others are skipped."""
    fragment_mark: str = ""
    """The hex bytes that begin a fragment of a notification, before a byte that counts down."""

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
        if self.has_replies and self.write in self.notified:
            raise ValueError("a reply cannot be awaited on a characteristic that carries samples")
        if any(command.identifies for command in self.start):
            raise ValueError("identifies is for [serial] and [tcp] commands")
        for key, value in (("header", self.header), ("fragment_mark", self.fragment_mark)):
            if value:
                parse_hex(key, value)

    @property
    def has_replies(self) -> bool:
        """Whether ``write`` notifies answers to the start commands."""
        return any(command.good_reply for command in self.start)

    @property
    def notified(self) -> tuple[str, ...]:
        """The characteristics that carry samples."""
        return (self.notify,) if isinstance(self.notify, str) else self.notify


class TcpLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A TCP connection that emgd makes, or with ``listen`` accepts."""

    port: _TcpPort | None = None
    """The port of the samples, unless the address gives one."""
    listen: bool = False
    command_port: _TcpPort | None = None
    """A second connection, made first, on which the device greets and then takes commands."""
    start: tuple[StartCommand, ...] = ()
    stop: tuple[Command, ...] = ()

    def __post_init__(self) -> None:
        if self.listen and self.command_port:
            raise ValueError("command_port cannot go with listen")


class BrainFlowLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A board that the BrainFlow library reads."""

    board: str
    params: dict[str, str | int] = {}
    """Fields of BrainFlowInputParams."""
    config: str | None = None
    """Sent to the board before it starts."""


class LslLink(Struct, frozen=True, forbid_unknown_fields=True):
    """A stream that another program publishes: the one of this ``name``, or else of this type."""

    name: str = ""
    type: str = "EMG"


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
    tcp: TcpLink | None = None
    brainflow: BrainFlowLink | None = None

    def __post_init__(self) -> None:
        if not self.transports:
            raise ValueError("a profile needs a [serial], [ble], [tcp], [lsl] or [brainflow] table")
        for name in ("lsl", "brainflow"):
            if getattr(self, name) and (self.transports != [name] or self.packet):
                raise ValueError(f"{name} cannot go with another link's table, or with [packet]")
        if self.ble and self.tcp:
            raise ValueError("tcp cannot go with a [ble] table, since --address would mean both")
        if self.variants:
            self._check_variants()
        elif self.packet:
            self._check_packet(self.packet)
        elif self.channels and (self.lsl or self.brainflow):
            raise ValueError("channels does not apply: LSL and BrainFlow tell their own number")

    @property
    def transports(self) -> list[str]:
        """The names of the link tables that it has."""
        return [name for name in _TRANSPORTS if getattr(self, name)]

    def transport(self, port: object = None) -> str:
        """The one to use: of serial and another, serial only if there is a ``port``."""
        return self.transports[0 if port else -1]

    @property
    def layout(self) -> PacketLayout | None:
        """None for text, for LSL, and while there are variants to choose from."""
        return PacketLayout(self.packet, self.channels) if self.packet and self.channels else None

    @property
    def expected(self) -> SignalInfo | None:
        """The signal, if the profile settles it."""
        return self.signal_info(self.channels) if self.channels and self.packet else None

    def signal_info(self, n_channels: int) -> SignalInfo:
        """What this device sends, now that it is seen to have ``n_channels``."""
        if (layout := self.layout) and not layout.encoding.is_float:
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
        check_rate(rate_hz, "--rate")
        variants = tuple(replace(variant, rate_hz=None) for variant in self.variants)
        return replace(self, rate_hz=rate_hz, variants=variants)

    def _check_variants(self) -> None:
        if not self.packet:
            raise ValueError("variants needs a [packet] table")
        if self.channels:
            raise ValueError("channels cannot go with variants, each of which gives its own")
        links = (link for link in (self.serial, self.tcp) if link)
        asks = any(command.identifies for link in links for command in link.start)
        if asks and not all(variant.names for variant in self.variants):
            raise ValueError("variants need names, since a start command identifies the board")
        for candidate in self.candidates():
            candidate.__post_init__()

    def _check_packet(self, packet: PacketFormat) -> None:
        if not (self.channels and self.rate_hz):
            key = "rate_hz" if self.channels else "channels"
            raise ValueError(f"{key} is missing: [packet] needs it, above the first table")
        is_byte_stream = self.serial or (self.ble and self.ble.stream)
        if not PacketLayout(packet, self.channels).has_sync and is_byte_stream:
            raise ValueError(
                "packet.layout needs sync bytes or a checksum: a stream of bytes does not show "
                "where a packet begins"
            )
