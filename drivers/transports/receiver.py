"""Takes the bytes of one connection to a sink, and says why when no samples come of them."""

from collections.abc import Sequence

from emgd.drivers.decoders.decoder import Block, Decoder
from emgd.drivers.decoders.packets import PacketDecoder
from emgd.drivers.decoders.text import TextDecoder
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.source import LinkCounters, Sink

READ_PERIOD_S = 0.004
"""The pause between reads, unless the sink gives one: waking up costs more than decoding."""
_QUIET_S = 0.35
"""After no byte for this long, the next do not finish a frame that was begun."""
_RECENT_S = 1.0


def make_decoder(profile: Profile, counters: LinkCounters, whole: bool = False) -> Decoder:
    """The decoder for a profile that has no variants left to choose from."""
    if (layout := profile.layout) and profile.rate_hz:
        return PacketDecoder(layout, profile.rate_hz, counters, whole)
    return TextDecoder(counters, whole)


class Receiver:
    """Decodes with whichever of ``candidates`` is the first to give samples."""

    def __init__(
        self,
        candidates: Sequence[Profile],
        sink: Sink,
        counters: LinkCounters,
        now_s: float,
        whole: bool = False,
    ) -> None:
        self.last_samples_s = now_s
        self.has_delivered = False
        self._sink, self._counters = sink, counters
        # What is junk to a wrong candidate must not be counted.
        self._rivals = [
            (profile, make_decoder(profile, LinkCounters() if candidates[1:] else counters, whole))
            for profile in candidates
        ]
        self._profile, self._decoder = self._rivals[0]
        self._is_connected = False
        self._undecoded = b""
        self._last_bytes_s = now_s

    def take(self, data: bytes, now_s: float) -> float:
        """Pass on the samples that ``data`` completes. Returns how long reading may pause."""
        self._last_bytes_s = now_s
        blocks = self._decoder.feed(data, now_s) if self.has_delivered else self._race(data, now_s)
        if not blocks:
            self._undecoded = data
            return READ_PERIOD_S
        self.last_samples_s, self._undecoded = now_s, b""
        for samples, n_lost, is_restart in blocks:
            if is_restart or not self._is_connected:
                self._is_connected, n_lost = True, 0
                self._counters.connects += 1
                self._sink.on_connect(self._profile.signal_info(samples.shape[1]))
            pause_s = self._sink.on_samples(samples, n_lost)
        return READ_PERIOD_S if pause_s is None else pause_s

    def note_silence(self, now_s: float) -> None:
        """No byte is waiting."""
        if now_s - self._last_bytes_s > _QUIET_S:
            self._decoder.interrupt()

    def give_up(self, now_s: float) -> bytes:
        """Note that a fault is being reported. Returns the latest bytes, if they still come."""
        self._is_connected = False
        return self._undecoded if now_s - self._last_bytes_s < _RECENT_S else b""

    def _race(self, data: bytes, now_s: float) -> list[Block]:
        for profile, decoder in self._rivals:
            if blocks := decoder.feed(data, now_s):
                self._profile, self._decoder, self.has_delivered = profile, decoder, True
                decoder.counters = self._counters
                return blocks
        return []
