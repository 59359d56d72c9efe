"""A recording in memory, whatever file it came from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

OWN_PREFIX = "emgd:"
"""Marks an annotation as the daemon's own (an event or a gap), and so never a label."""
GAP_ANNOTATION = f"{OWN_PREFIX}gap"
"""Spans samples that were lost, or that the recognizer did not see."""
LOCK_ANNOTATIONS = {f"{OWN_PREFIX}lock": True, f"{OWN_PREFIX}unlock": False}
"""Instants at which something other than the wake gesture locked or unlocked the daemon."""


class Annotation(NamedTuple):
    """A named stretch of a recording."""

    name: str
    onset_s: float
    duration_s: float


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly spaced, finite samples, and what the file says of them."""

    samples: NDArray[np.float64]
    """(n_samples, n_channels)"""
    rate_hz: float
    labels: tuple[Annotation, ...] = ()
    """One for each gesture performed, in time order. Time with no label is rest."""
    gaps: tuple[Annotation, ...] = ()
    """Stretches whose samples are only filler, in time order."""
    channel_names: tuple[str, ...] = ()
    unit: str = ""
    warnings: tuple[str, ...] = ()
    """What was wrong with the file, and what was done about it."""
    locks: tuple[tuple[float, bool], ...] = ()
    """(onset_s, is_locked) for each time that the daemon was locked or unlocked on request."""
