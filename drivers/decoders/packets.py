"""The one decoder for every binary layout, which also counts lost packets."""

import math
import re
from collections import deque
from typing import Literal

from emgd.drivers.decoders.decoder import Block, FiniteFrames
from emgd.drivers.decoders.layout import PacketLayout
from emgd.drivers.source import LinkCounters

_BITS_TO_LOCK = 40
"""The fixed, checksum and counter bits that must match before the first packet is trusted."""
_BITS_TO_RESUME = 24
"""The same once the counter is known: fewer, so that a lone packet between junk still counts."""
_LATE_PACKETS = 32
"""How far behind an old packet's counter may be. Any further is a loss of almost a whole wrap."""
_RESTART_S = 2.0
"""How far the counter may jump beyond the time that passed. Any further, the device began anew."""
_MAX_MESSAGE_BYTES = 256


class PacketDecoder:
    """Finds runs of packets with a regular expression, and unpacks each run in one numpy call.

    After anything but the very packet that was due, it trusts nothing until sync bytes, checksums
    and counters together make chance too unlikely. With ``whole``, each call brings whole packets
    and nothing else, as BLE notifications do. A layout with no sync bytes relies on a stream that
    begins with a packet and loses no byte, as TCP's does.
    """

    def __init__(
        self, layout: PacketLayout, rate_hz: float, counters: LinkCounters, whole: bool = False
    ) -> None:
        self.counters = counters
        self._layout, self._whole = layout, whole
        self._packet_s = layout.form.frames / rate_hz
        self._one = re.compile(layout.pattern)
        self._run = re.compile(layout.pattern + b"+")
        self._cutter = MessageCutter(*layout.message_marks) if layout.message_marks else None
        n_counter_bits = 8 * layout.counter.size if layout.counter else 0
        self._sequence = PacketSequence(
            n_counter_bits, layout.form.counter_step, 1 / self._packet_s
        )
        self._finite = FiniteFrames() if layout.encoding.is_float else None
        self._pending = b""
        self._is_locked = False
        self._last_packet_s = 0.0

    def feed(self, data: bytes, now_s: float = 0.0) -> list[Block]:
        """The samples of the packets that ``data``, which arrived at ``now_s``, completes."""
        layout, size = self._layout, self._layout.size
        data = self._pending + (self._cutter.cut(data) if self._cutter else data)
        if self._whole and (len(data) % size or not self._run.fullmatch(data)):
            self.counters.junk_bytes += len(data)
            return []
        blocks, at = [], 0
        while len(data) - at >= size:
            stop = self._follow(data, at) if self._is_locked else at
            if stop > at:
                blocks.append(Block(layout.unpack(data, at, stop)))
            else:
                first, self._is_locked = self._hunt(data, at)
                self.counters.junk_bytes += first - at
                if not self._is_locked:
                    at = first
                    break
                block, stop = self._resume(data, first, now_s)
                blocks += [block] if block else []
            at, self._last_packet_s = stop, now_s
        self._pending = data[at:]
        if self._finite:
            return [run for block in blocks for run in self._finite.split(block, self.counters)]
        return blocks

    def interrupt(self) -> None:
        """Drop the unfinished packet, but go on counting losses."""
        self.counters.junk_bytes += len(self._pending)
        self._pending, self._is_locked = b"", False

    def _follow(self, data: bytes, first: int) -> int:
        """Where the intact and consecutive packets that begin at ``first`` end."""
        if not (run := self._run.match(data, first)):
            return first
        layout, sequence = self._layout, self._sequence
        if layout.counter or layout.checksum:
            for at in range(first, run.end(), layout.size):
                if layout.checksum and not layout.passes_checksum(data, at):
                    return at
                if layout.counter:
                    (counter,) = layout.counter.unpack_from(data, at + layout.counter_at)
                    if counter != sequence.expected:
                        return at
                    sequence.expected = (counter + sequence.step) % sequence.modulus
        return run.end()

    def _hunt(self, data: bytes, at: int) -> tuple[int, bool]:
        """Where the junk ends, and whether a packet surely begins there."""
        size = self._layout.size
        if self._whole:
            starts = range(at, len(data), size)
            intact = (start for start in starts if self._layout.passes_checksum(data, start))
            at = next(intact, len(data))
            return at, at < len(data)
        if not self._layout.has_sync:
            while (is_packet := self._confirm(data, at)) is False:
                at += size
            return at, bool(is_packet)
        while found := self._one.search(data, at):
            is_packet = self._confirm(data, found.start())
            if is_packet is not False:
                return found.start(), bool(is_packet)
            at = found.start() + 1
        return max(at, len(data) - size + 1), False

    def _confirm(self, data: bytes, first: int) -> bool | None:
        """Whether a packet begins at ``first``; None if it takes more bytes to tell."""
        layout, sequence = self._layout, self._sequence
        if len(data) - first < layout.size:
            return None
        if not (layout.has_sync or layout.counter):
            return self._one.match(data, first) is not None
        counter = self._counter(data, first)
        if layout.counter and sequence.expected is not None:
            n_bits_missing = _BITS_TO_RESUME - sequence.evidence_bits(counter)
        else:
            # One packet proves little: it may be the front of a longer one, with more channels.
            n_bits_missing = max(_BITS_TO_LOCK, layout.evidence_bits + 1)
        for at in range(first, len(data) - layout.size + 1, layout.size):
            if not (self._one.match(data, at) and layout.passes_checksum(data, at)):
                return False
            if self._counter(data, at) != counter:
                return False
            n_bits_missing -= layout.evidence_bits
            if n_bits_missing <= 0:
                return True
            n_bits_missing -= sequence.n_bits
            counter = (counter + sequence.step) % sequence.modulus
        return None

    def _resume(self, data: bytes, first: int, now_s: float) -> tuple[Block | None, int]:
        """Account for what precedes the packet at ``first``. Returns its run, and the run's end."""
        layout = self._layout
        n_waiting = (len(data) - first) // layout.size
        unexplained_s = now_s - self._last_packet_s - n_waiting * self._packet_s
        gap = self._sequence.place(self._counter(data, first), unexplained_s)
        if gap in ("repeated", "reordered"):
            self.counters.repeated_packets += gap == "repeated"
            self.counters.reordered_packets += gap == "reordered"
            return None, first + layout.size
        n_lost = gap * layout.form.frames if isinstance(gap, int) else 0
        self.counters.lost_samples += n_lost
        stop = self._follow(data, first)
        return Block(layout.unpack(data, first, stop), n_lost, gap == "restart"), stop

    def _counter(self, data: bytes, at: int) -> int:
        """A layout with no counter has one of no bits, which is always 0."""
        layout = self._layout
        return layout.counter.unpack_from(data, at + layout.counter_at)[0] if layout.counter else 0


class PacketSequence:
    """Follows a counter of ``n_bits`` that rises by ``step`` a packet."""

    def __init__(self, n_bits: int, step: int, packet_rate_hz: float) -> None:
        self.n_bits, self.step, self.modulus = n_bits, step, 1 << n_bits
        self.expected: int | None = None
        self._packet_rate_hz = packet_rate_hz
        self._recently_lost: deque[int] = deque(maxlen=_LATE_PACKETS)

    def evidence_bits(self, counter: int) -> int:
        """How unlikely junk is to come as near to the expected counter."""
        if self.expected is None:
            return 0
        distance = (counter - self.expected) % self.modulus
        return self.n_bits - min(distance, self.modulus - distance).bit_length()

    def place(
        self, counter: int, unexplained_s: float
    ) -> int | Literal["repeated", "reordered", "restart"]:
        """The packets lost before this one, which is expected from now on unless it is old.

        ``unexplained_s`` is the time since the last packet that no received bytes account for.
        It alone tells how often the counter wrapped during a gap.
        """
        expected = counter if self.expected is None else self.expected
        ahead = (counter - expected) % self.modulus
        due = unexplained_s * self._packet_rate_hz * self.step
        late_limit = min(_LATE_PACKETS * self.step, self.modulus // 4)
        if self.modulus - ahead <= late_limit and due < self.modulus / 2:
            if counter not in self._recently_lost:
                return "repeated"
            self._recently_lost.remove(counter)
            return "reordered"
        self.expected = counter
        if ahead == 0:
            return 0
        # Delay also passes time, so round down unless most of another wrap is missing.
        n_wraps = max(0, math.floor((due - ahead) / self.modulus + 0.25))
        n_lost = (ahead + n_wraps * self.modulus) // self.step
        if n_lost / self._packet_rate_hz > max(unexplained_s, 0) + _RESTART_S:
            return "restart"
        recent = range(min(n_lost, _LATE_PACKETS), 0, -1)
        self._recently_lost.extend((counter - back * self.step) % self.modulus for back in recent)
        return n_lost


class MessageCutter:
    """Removes everything from ``opening`` to ``closing``, however the bytes are cut."""

    def __init__(self, opening: bytes, closing: bytes) -> None:
        self._opening, self._closing = opening, closing
        self._held = b""

    def cut(self, data: bytes) -> bytes:
        """The bytes that are now known to lie outside any message."""
        opening, data, self._held = self._opening, self._held + data, b""
        if opening[0] not in data:
            return data
        kept = b""
        while (first := data.find(opening)) >= 0:
            kept, data = kept + data[:first], data[first:]
            last = data.find(self._closing, len(opening), _MAX_MESSAGE_BYTES)
            if last < 0 and len(data) < _MAX_MESSAGE_BYTES:
                self._held = data
                return kept
            data = data[len(opening) :] if last < 0 else data[last + len(self._closing) :]
        n_held = max(n for n in range(len(opening)) if data.endswith(opening[:n]))
        self._held = data[len(data) - n_held :]
        return kept + data[: len(data) - n_held]
