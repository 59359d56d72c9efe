"""How a converter's counts lie in a packet's bytes."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

EncodingName = Literal[
    "u8", "i8",
    "u12be", "u12le", "i12be", "i12le",
    "u14split",
    "u16be", "u16le", "i16be", "i16le",
    "u24be", "u24le", "i24be", "i24le",
]  # fmt: skip


class Encoding:
    """Signed or not, so many bits, in one byte order.

    Two 12-bit values share three bytes. ``u14split`` puts seven bits in each of two bytes, and sets
    the top bit of a frame's first byte alone.
    """

    def __init__(self, name: EncodingName) -> None:
        kind, bits, order = re.split(r"(\d+)", name)
        self.bits = int(bits)
        self.is_signed = kind == "i"
        self.is_split = order == "split"
        self.byte_order: Literal["big", "little"] = "little" if order == "le" else "big"
        self.group_values = 2 if self.bits == 12 else 1
        self.group_bytes = {8: 1, 12: 3, 14: 2, 16: 2, 24: 3}[self.bits]
        word_bytes = 4 if self.group_bytes == 3 else self.group_bytes
        self._word = np.dtype(f"{'<' if order == 'le' else '>'}{kind}{word_bytes}")
        # Shifting a value to the top of a 32-bit word and back down also extends its sign.
        lifts = {(12, "be"): [0, 12], (12, "le"): [20, 8], (24, "le"): [8]}
        self._lifts = np.array(lifts.get((self.bits, order), [0]), f"{kind}4")

    def unpack(
        self, data: bytes, at: int, n_packets: int, packet_bytes: int, n_groups: int
    ) -> NDArray[np.integer[Any]]:
        """The counts (n_packets, n_groups, group_values) of packets, from the sample ``at``."""
        shape, strides = (n_packets, n_groups, 1), (packet_bytes, self.group_bytes, 0)
        if self.group_bytes == 3:
            words: NDArray[Any] = np.ndarray(shape, self._word, data + b"\0", at, strides)
            return np.asarray((words << self._lifts) >> (32 - self.bits))
        words = np.ndarray(shape, self._word, data, at, strides)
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
