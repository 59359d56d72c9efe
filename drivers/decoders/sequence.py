"""What a packet's counter says: in turn, after a loss, repeated, late, or from a new start."""

import math
from collections import deque
from typing import Literal

_LATE_PACKETS = 32
"""A counter at most this far behind is an old packet, not a loss of almost a whole wrap."""
_RESTART_S = 2.0
"""A jump this much longer than the time that passed is no loss: the device began anew."""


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
