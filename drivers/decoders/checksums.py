"""The checksums that a packet may carry."""

from binascii import crc_hqx
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import Literal, NamedTuple

ChecksumName = Literal["sum8", "xor8", "crc8", "crc16-xmodem", "crc16-modbus"]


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
