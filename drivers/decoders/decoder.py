"""What the text and packet decoders have in common."""

from typing import NamedTuple, Protocol

import numpy as np

from emgd.drivers.samples import Floats
from emgd.drivers.source import LinkCounters

LARGEST_VALUE = 1e30
"""A sample of this size or more is no measurement. The limit lies well within float32."""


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


class FiniteFrames:
    """Turns frames that hold a NaN, an infinity or an absurd value into lost samples."""

    def __init__(self) -> None:
        self._n_lost = 0
        self._is_restart = False

    def split(self, block: Block, counters: LinkCounters) -> list[Block]:
        """The runs of good frames. Bad ones at the end count towards the next block's loss."""
        self._n_lost += block.n_lost
        self._is_restart |= block.is_restart
        is_good = np.abs(block.samples).max(axis=1) < LARGEST_VALUE
        edges = [] if is_good.all() else (np.flatnonzero(is_good[1:] != is_good[:-1]) + 1).tolist()
        blocks = []
        for first, stop in zip([0, *edges], [*edges, len(is_good)], strict=True):
            if is_good[first]:
                blocks.append(Block(block.samples[first:stop], self._n_lost, self._is_restart))
                self._n_lost, self._is_restart = 0, False
            else:
                self._n_lost += stop - first
                counters.lost_samples += stop - first
        return blocks
