"""Where everything lies in a packet and how it is encoded, from a profile's ``[packet]`` table."""

import re
from binascii import crc_hqx
from collections.abc import Callable
from functools import reduce
from itertools import groupby
from operator import xor
from struct import Struct as BinaryStruct
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from emgd.drivers.decoders.decoder import LARGEST_VALUE
from emgd.drivers.samples import Floats

ChecksumName = Literal["sum8", "xor8", "crc8", "crc16-xmodem", "crc16-modbus"]
EncodingName = Literal[
    "u8", "i8",
    "u12be", "u12le", "i12be", "i12le",
    "u14split",
    "u16be", "u16le", "i16be", "i16le",
    "u24be", "u24le", "i24be", "i24le",
    "f32be", "f32le", "f64le",
]  # fmt: skip
_MAX_PACKET_BYTES = 8192
_FEWEST_SYNC_BITS = 2
_COUNTER_CODES = {"u8": "B", "u16le": "<H", "u16be": ">H", "u32le": "<I", "u32be": ">I"}
_BYTE = re.compile(r"([0-9a-f?]{2})(?:\*(\d{1,4}))?")


class Checksum(NamedTuple):
    """``compute`` maps the covered bytes to the ``n_bytes`` that are sent."""

    n_bytes: int
    compute: Callable[[bytes], bytes]


def _table(shift_once: Callable[[int], int]) -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [shift_once(crc) for crc in table]
    return table


_CRC8_TABLE = _table(lambda crc: (crc << 1 ^ 0x07) & 0xFF if crc & 0x80 else crc << 1)
_MODBUS_TABLE = _table(lambda crc: crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1)


def _crc8(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc = _CRC8_TABLE[crc ^ byte]
    return crc.to_bytes()


def _crc16_modbus(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _MODBUS_TABLE[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


CHECKSUMS: dict[ChecksumName, Checksum] = {
    "sum8": Checksum(1, lambda data: (sum(data) & 0xFF).to_bytes()),
    "xor8": Checksum(1, lambda data: reduce(xor, data, 0).to_bytes()),
    "crc8": Checksum(1, _crc8),
    "crc16-xmodem": Checksum(2, lambda data: crc_hqx(data, 0).to_bytes(2, "big")),
    "crc16-modbus": Checksum(2, _crc16_modbus),
}


class Encoding:
    """Integers or floats of so many bits, in one byte order.

    Two 12-bit values share three bytes. ``u14split`` puts seven bits in each of two bytes, and sets
    the top bit of a frame's first byte alone.
    """

    def __init__(self, name: EncodingName) -> None:
        kind, bits, order = re.split(r"(\d+)", name)
        self.bits = int(bits)
        self.is_signed, self.is_float = kind != "u", kind == "f"
        self.is_split = order == "split"
        self.byte_order: Literal["big", "little"] = "little" if order == "le" else "big"
        self.group_values = 2 if self.bits == 12 else 1
        self.group_bytes = {8: 1, 12: 3, 14: 2, 16: 2, 24: 3, 32: 4, 64: 8}[self.bits]
        word_bytes = 4 if self.group_bytes == 3 else self.group_bytes
        self.word = np.dtype(f"{'<' if order == 'le' else '>'}{kind}{word_bytes}")
        # Shifting a value to the top of a 32-bit word and back down also extends its sign.
        lifts = {(12, "be"): [0, 12], (12, "le"): [20, 8], (24, "le"): [8]}
        self._lifts = np.array(lifts.get((self.bits, order), [0]), f"{kind}4")

    def unpack(
        self, data: bytes, at: int, n_packets: int, packet_bytes: int, n_groups: int
    ) -> NDArray[Any]:
        """The counts (n_packets, n_groups, group_values) of packets, from the sample ``at``."""
        shape, strides = (n_packets, n_groups, 1), (packet_bytes, self.group_bytes, 0)
        if self.group_bytes == 3:
            words: NDArray[Any] = np.ndarray(shape, self.word, data + b"\0", at, strides)
            return np.asarray((words << self._lifts) >> (32 - self.bits))
        words = np.ndarray(shape, self.word, data, at, strides)
        return (words >> 1 & 0x3F80) | (words & 0x7F) if self.is_split else words

    def fixed_bits(self, used_bits: int, n_channels: int, n_frames: int) -> tuple[bytes, bytes]:
        """Which bits of a packet's samples never vary, and their values."""
        n_values = n_channels * n_frames
        if self.is_split:
            mask = 0xFF80 ^ (2 ** max(used_bits - 7, 0) - 1) << 8
            return mask.to_bytes(2) * n_values, b"\x80".ljust(2 * n_channels, b"\0") * n_frames
        spare = 0 if self.is_signed or self.bits == 12 else 2**self.bits - 2**used_bits
        masks = spare.to_bytes(self.group_bytes, self.byte_order) * (n_values // self.group_values)
        return masks, bytes(len(masks))


class PacketFormat(Struct, frozen=True, forbid_unknown_fields=True):
    """The ``[packet]`` table. docs/profiles.md explains each key."""

    layout: str
    encoding: EncodingName
    frames: Annotated[int, Meta(ge=1, le=4096)] = 1
    bits: Annotated[int, Meta(ge=1, le=24)] | None = None
    offset: Annotated[float, Meta(ge=-1e9, le=1e9)] = 0.0
    scale: Annotated[float, Meta(ge=1e-15, le=1e15)] = 1.0
    counter: Literal["u8", "u16le", "u16be", "u32le", "u32be"] | None = None
    counter_step: Annotated[int, Meta(ge=1, le=4096)] = 1
    checksum: ChecksumName | None = None
    checksum_from: Annotated[int, Meta(ge=0)] = 0
    message_marks: tuple[str, str] | None = None


class PacketLayout:
    """A format worked out for a number of channels. ValueError names a key that cannot be right."""

    def __init__(self, form: PacketFormat, n_channels: int) -> None:
        self.form, self.n_channels = form, n_channels
        self.encoding = Encoding(form.encoding)
        self.bits = form.bits or self.encoding.bits
        self.counter = BinaryStruct(_COUNTER_CODES[form.counter]) if form.counter else None
        self.checksum = CHECKSUMS[form.checksum] if form.checksum else None
        self.message_marks = [
            parse_hex("packet.message_marks", m) for m in form.message_marks or ()
        ]
        self._n_groups, n_spare = divmod(n_channels * form.frames, self.encoding.group_values)
        self._check_values(n_spare)
        starts, masks, self.template = self._place_fields()
        self.size = len(masks)
        self.samples_at = starts["samples"]
        self.counter_at, self.checksum_at = starts.get("counter", 0), starts.get("checksum", 0)
        if self.checksum and form.checksum_from >= self.checksum_at:
            raise ValueError(
                f"packet.checksum_from is {form.checksum_from}, but the checksum is at byte "
                f"{self.checksum_at} and covers only bytes before it"
            )
        self.evidence_bits = int.from_bytes(masks).bit_count()
        """The bits that are fixed or checked: junk matches them once in 2 ** evidence_bits."""
        self.evidence_bits += 8 * self.checksum.n_bytes if self.checksum else 0
        self.has_sync = self.evidence_bits >= _FEWEST_SYNC_BITS
        """Whether a packet's beginning can be found in a stream of bytes."""
        self.pattern = _pattern(masks, self.template)
        """A regular expression for the bits of one packet that never vary."""

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest value that a sample can have."""
        if self.encoding.is_float:
            return -LARGEST_VALUE, LARGEST_VALUE
        lowest = (-(2 ** (self.bits - 1)) if self.encoding.is_signed else 0) - self.form.offset
        return lowest * self.form.scale, (lowest + 2**self.bits - 1) * self.form.scale

    def unpack(self, data: bytes, first: int, stop: int) -> Floats:
        """The (n_samples, n_channels) in the whole packets of ``data[first:stop]``."""
        size, form = self.size, self.form
        counts = self.encoding.unpack(
            data, first + self.samples_at, (stop - first) // size, size, self._n_groups
        )
        if self.encoding.is_float:
            with np.errstate(all="ignore"):  # a NaN or an overflow is dropped later
                scaled = (counts.astype(np.float64) - form.offset) * form.scale
            return scaled.reshape(-1, self.n_channels)
        samples = counts.astype(np.float64).reshape(-1, self.n_channels)
        if form.offset:
            samples -= form.offset
        if form.scale != 1:
            samples *= form.scale
        return samples

    def passes_checksum(self, data: bytes, at: int) -> bool:
        """Whether the packet that begins ``at`` is intact, as far as can be told."""
        if self.checksum is None:
            return True
        end = at + self.checksum_at
        return data.startswith(self.checksum.compute(data[at + self.form.checksum_from : end]), end)

    def _check_values(self, n_spare_values: int) -> None:
        form = self.form
        if form.bits and self.encoding.is_float:
            raise ValueError(f"packet.bits does not apply to {form.encoding}, which holds floats")
        if self.bits > self.encoding.bits:
            raise ValueError(f"packet.bits is {self.bits}, more than {form.encoding} can hold")
        if n_spare_values:
            raise ValueError(
                f"packet.encoding {form.encoding} packs values in pairs, so channels × "
                f"packet.frames must be even, not {self.n_channels} × {form.frames}"
            )
        if self._n_groups * self.encoding.group_bytes > _MAX_PACKET_BYTES:
            raise ValueError(f"packet.frames makes a packet of over {_MAX_PACKET_BYTES} bytes")
        if self.counter and 4 * form.counter_step > 256**self.counter.size:
            raise ValueError(f"packet.counter_step is too large for a {form.counter} counter")

    def _place_fields(self) -> tuple[dict[str, int], bytes, bytes]:
        """Where each named field starts, and every byte's fixed bits with their values."""
        fields = {"samples": self.encoding.fixed_bits(self.bits, self.n_channels, self.form.frames)}
        if self.counter:
            fields["counter"] = bytes(self.counter.size), bytes(self.counter.size)
        if self.checksum:
            fields["checksum"] = bytes(self.checksum.n_bytes), bytes(self.checksum.n_bytes)
        starts: dict[str, int] = {}
        masks = values = b""
        for word in self.form.layout.lower().split():
            if word in starts:
                raise ValueError(f"packet.layout has {word} twice")
            if word in fields:
                starts[word] = len(masks)
            elif word in ("counter", "checksum"):
                raise ValueError(f"packet.layout has a {word}, so packet.{word} must give its kind")
            mask, value = fields.get(word) or _fixed_bytes(word)
            masks, values = masks + mask, values + value
            if len(masks) > _MAX_PACKET_BYTES:
                raise ValueError(f"packet.layout makes a packet of over {_MAX_PACKET_BYTES} bytes")
        if missing := fields.keys() - starts.keys():
            raise ValueError(
                f"packet.layout lacks the word {min(missing)}: put it where it is sent"
            )
        return starts, masks, values


def parse_hex(key: str, text: str) -> bytes:
    """The bytes of ``text``, such as ``A5 5A``; ``key`` is named if it is anything else."""
    if not re.fullmatch(r"\s*([0-9a-fA-F]{2}\s*)+", text, re.ASCII):
        raise ValueError(f'{key} must be pairs of hex digits, such as "A5 5A", not {text!r}')
    return bytes.fromhex(text)


def _fixed_bytes(word: str) -> tuple[bytes, bytes]:
    if not (match := _BYTE.fullmatch(word)):
        raise ValueError(
            f"packet.layout has {word!r}, which is none of: samples, counter, checksum, a hex byte "
            "(A5), a byte with free digits (C? or ??), a repeated byte (??*6)"
        )
    digits, n_repeats = match[1], int(match[2] or 1)
    mask = "".join("0" if digit == "?" else "f" for digit in digits)
    return bytes.fromhex(mask) * n_repeats, bytes.fromhex(digits.replace("?", "0")) * n_repeats


def _pattern(masks: bytes, values: bytes) -> bytes:
    pattern = b""
    for (mask, value), run in groupby(zip(masks, values, strict=True)):
        allowed = re.escape(bytes(byte for byte in range(256) if byte & mask == value))
        n_repeats = len(list(run))
        pattern += b"[%s]" % allowed if mask else b"."
        pattern += b"{%d}" % n_repeats if n_repeats > 1 else b""
    return b"(?s:%s)" % pattern
