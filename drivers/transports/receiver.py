"""Takes the bytes of one connection to a sink, and says why when no samples come of them."""

import re
from collections.abc import Callable, Sequence

from emgd.drivers.decoders.decoder import Block, Decoder
from emgd.drivers.decoders.packets import PacketDecoder
from emgd.drivers.decoders.text import TextDecoder
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.source import LinkCounters, LinkError, Sink

READ_PERIOD_S = 0.004
"""The pause between reads, unless the sink gives one: waking up costs more than decoding."""
_QUIET_S = 0.35
"""The silence after which an unfinished frame is dropped, since its rest may have been lost."""
_RECENT_S = 1.0
"""The silence after which a device counts as silent, not as garbled."""
_FRAMES_TO_TRUST = 12
"""The frames that a decoder may hold back at first. From a slow sketch they take seconds."""
_KEPT_BYTES, _QUOTED_LINES, _QUOTED_CHARACTERS = 400, 2, 60


def make_decoder(profile: Profile, counters: LinkCounters, whole: bool = False) -> Decoder:
    """The decoder for a profile that has no variants left to choose from."""
    if (layout := profile.layout) and profile.rate_hz:
        return PacketDecoder(layout, profile.rate_hz, counters, whole)
    return TextDecoder(counters, whole, profile.channels)


def quote_text(data: bytes) -> str:
    """The last lines of ``data`` in quotes; empty unless it is readable text."""
    text = data[-_KEPT_BYTES:].decode(errors="replace")
    n_odd = sum(one == "\ufffd" or not (one.isprintable() or one in "\r\n\t") for one in text)
    # A wrong baud rate can give a run of one letter, but hardly a space, a digit or a line end.
    if n_odd > 0.1 * len(text) or not re.search(r"[\s\d]", text):
        return ""
    lines = [line.strip() for line in re.split(r"[\r\n]+", text)]
    whole_lines = [line for line in lines[1:-1] if line] or [line for line in lines if line]
    return ", ".join(
        repr(line[:_QUOTED_CHARACTERS] + "..." * (len(line) > _QUOTED_CHARACTERS))
        for line in dict.fromkeys(whole_lines[-_QUOTED_LINES:])
    )


def explain_text(origin: str, quoted: str, profile: Profile | None = None) -> str:
    """Cause and cure of text that gives no samples."""
    if profile and profile.packet:
        cure = f"{profile.name} sends binary packets: load its firmware, or use a profile for text"
    else:
        cure = "Have it print the same fields many times a second, such as 512,498 or EMG:512"
    return f"{origin} sends text that makes no samples: {quoted}. {cure}"


class Receiver:
    """Decodes with whichever of ``candidates`` is the first to give samples."""

    def __init__(
        self,
        candidates: Sequence[Profile],
        sink: Sink,
        counters: LinkCounters,
        now_s: float,
        whole: bool = False,
        on_first_samples: Callable[[], object] = lambda: None,
    ) -> None:
        self.last_samples_s = now_s
        self.has_delivered = False
        rate_hz = candidates[0].rate_hz
        self.warm_up_s = _FRAMES_TO_TRUST / rate_hz if rate_hz else 0.0
        """How much longer than the rest the first samples may take."""
        self._sink, self._counters, self._on_first_samples = sink, counters, on_first_samples
        self._separator = b"\n" if whole else b""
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
            self._undecoded = (self._undecoded + data + self._separator)[-_KEPT_BYTES:]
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

    def give_up(self, origin: str, now_s: float, if_silent: str, if_garbled: str) -> LinkError:
        """Why no samples come from ``origin``. The last two are the link's own words for it."""
        undecoded, self._undecoded, self._is_connected = self._undecoded, b"", False
        quoted = quote_text(undecoded)
        if not undecoded or now_s - self._last_bytes_s > _RECENT_S:
            has_words = re.search("[A-Za-z]{3}", quoted)
            return LinkError(
                "no-data", if_silent + (f". Its last text was {quoted}" if has_words else "")
            )
        return LinkError(
            "no-frames", explain_text(origin, quoted, self._profile) if quoted else if_garbled
        )

    def _race(self, data: bytes, now_s: float) -> list[Block]:
        for profile, decoder in self._rivals:
            if blocks := decoder.feed(data, now_s):
                self._profile, self._decoder, self.has_delivered = profile, decoder, True
                decoder.counters = self._counters
                self._on_first_samples()
                return blocks
        return []
