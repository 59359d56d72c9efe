"""Samples in, the bytes that a device would send out."""

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.decoders.layout import PacketLayout
from emgd.drivers.samples import Floats


class TextEncoder:
    """Prints each value with just the digits that read back as the same number."""

    n_frames = 1

    def __init__(self, line_end: bytes = b"\r\n") -> None:
        self._line_end = line_end

    def encode(self, samples: Floats) -> list[bytes]:
        """One line for each row of (n_samples, n_channels)."""
        is_whole = np.all((samples == np.rint(samples)) & (np.abs(samples) < 2**53))
        rows = (samples.astype(np.int64) if is_whole else samples).tolist()
        return [",".join(map(repr, row)).encode() + self._line_end for row in rows]


class PacketEncoder:
    """Rounds and clips as a converter does, and keeps frames back until they fill a packet."""

    def __init__(self, layout: PacketLayout) -> None:
        self.n_frames = layout.form.frames
        self._layout = layout
        self._waiting = np.empty((0, layout.n_channels))
        self._counter = 0

    def encode(self, samples: Floats) -> list[bytes]:
        """The packets that (n_samples, n_channels) complete."""
        layout, form = self._layout, self._layout.form
        samples = np.concatenate([self._waiting, samples])
        n_packets = len(samples) // form.frames
        samples, self._waiting = np.split(samples, [n_packets * form.frames])
        counts = np.clip(samples, *layout.limits) / form.scale + form.offset
        if layout.encoding.is_float:
            bodies = counts.astype(layout.encoding.word).ravel().view(np.uint8)
        else:
            bodies = self._pack(np.rint(counts).astype(np.int64))
        return [self._wrap(body) for body in bodies.reshape(n_packets, -1)] if n_packets else []

    def _pack(self, counts: NDArray[np.int64]) -> NDArray[np.uint8]:
        encoding = self._layout.encoding
        words = counts & (2**encoding.bits - 1)
        if encoding.is_split:
            words = (words >> 7) << 8 | words & 0x7F
            words[:, 0] |= 0x8000
        elif encoding.group_values == 2:
            first, second = words.reshape(-1, 2).T
            words = first << 12 | second if encoding.byte_order == "big" else second << 12 | first
        shifts = 8 * np.arange(encoding.group_bytes)
        shifts = shifts[::-1] if encoding.byte_order == "big" else shifts
        return np.asarray(words.reshape(-1, 1) >> shifts, np.uint8)

    def _wrap(self, body: NDArray[np.uint8]) -> bytes:
        layout, packet = self._layout, bytearray(self._layout.template)
        packet[layout.samples_at : layout.samples_at + len(body)] = body.tobytes()
        if layout.counter:
            layout.counter.pack_into(packet, layout.counter_at, self._counter)
            self._counter = (self._counter + layout.form.counter_step) % 256**layout.counter.size
        if layout.checksum:
            at = layout.checksum_at
            covered = bytes(packet[layout.form.checksum_from : at])
            packet[at : at + layout.checksum.n_bytes] = layout.checksum.compute(covered)
        return bytes(packet)
