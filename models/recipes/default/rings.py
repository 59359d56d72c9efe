"""Which channels lie in rings round the arm, and what a turn or a mirroring does to them."""

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

Rings = tuple[tuple[int, int], ...]
"""The (first, stop) columns of each ring, whose electrodes are in order."""
Columns = NDArray[np.intp]

_FEWEST_IN_A_RING = 6
_LEAST_LINK = 0.6  # the mean likeness of neighbours in a ring, where the closest pairs have 1


def find_rings(changes: Floats) -> Rings:
    """Neighbours share muscles, so their log powers' changes (n_steps, n_channels) go together.

    The channels are cut into the runs whose links, the closing one too, have the most partial
    correlation. Separate electrodes stay outside any ring.
    """
    n_channels = changes.shape[1]
    if n_channels < _FEWEST_IN_A_RING or len(changes) < 2:
        return ()
    scaled = changes / np.maximum(changes.std(axis=0), 1e-9)
    precision = np.linalg.inv(np.cov(scaled.T) + 0.05 * np.eye(n_channels))
    partial = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    closest = max(float(np.sort(partial, axis=1)[:, -2:].mean()), 0.1)
    links = np.minimum(partial / closest, 1) - _LEAST_LINK
    best: list[tuple[float, Rings]] = [(0.0, ())]
    for stop in range(1, n_channels + 1):
        closed = (
            (
                best[first][0] + np.diag(links, 1)[first : stop - 1].sum() + links[first, stop - 1],
                (*best[first][1], (first, stop)),
            )
            for first in range(stop - _FEWEST_IN_A_RING + 1)
        )
        best.append(max([best[-1], *closed]))
    return best[-1][1]


def moved_columns(rings: Rings, n_channels: int, turn: int, is_mirrored: bool = False) -> Columns:
    """(n_channels,) the column whose muscles each channel lies over, once the rings have moved."""
    columns = np.arange(n_channels)
    for first, stop in rings:
        ring = columns[first:stop]
        columns[first:stop] = np.roll(ring[::-1] if is_mirrored else ring, turn)
    return columns


def placements(rings: Rings) -> list[tuple[int, bool]]:
    """Each (turn, is_mirrored) that the rings can have. The first three are turns by 0, -1, 1."""
    n_turns = max((stop - first for first, stop in rings), default=1)
    turns = sorted(range(-(n_turns // 2), n_turns - n_turns // 2), key=abs)
    return [(turn, is_mirrored) for is_mirrored in (False, True) for turn in turns]
