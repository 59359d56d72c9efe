"""What the text and packet decoders have in common."""

from typing import NamedTuple, Protocol

from emgd.drivers.samples import Floats
from emgd.drivers.source import LinkCounters


class Block(NamedTuple):
    """Samples with no gap among them."""

    samples: Floats
    """(n_samples, n_channels), never empty."""
    n_lost: int = 0
    """The samples missing just before these."""
    is_restart: bool = False
    """The device began anew, so these do not join up with earlier ones."""


class Decoder(Protocol):
    """Keeps its place between calls, in bounded memory."""

    counters: LinkCounters

    def feed(self, data: bytes, now_s: float = 0.0) -> list[Block]:
        """The samples that ``data``, which arrived at ``now_s``, completes."""

    def interrupt(self) -> None:
        """The device fell silent, so an unfinished frame will never be finished."""
