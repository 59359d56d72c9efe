"""A recording's repetitions, and whose they are."""

import re
from pathlib import PurePath
from typing import Literal

import numpy as np

from emgd.models.labelled import IGNORE, Floats, Label, LabelledSignal

Span = tuple[int, int]
"""(first, stop) sample numbers."""


def gesture_labels(signal: LabelledSignal) -> list[Label]:
    """One label a repetition, in time order. Movement to ignore is no gesture."""
    labels = (label for label in signal.labels if label.name != IGNORE)
    return sorted(labels, key=lambda label: label.onset_s)


def is_clip(signal: LabelledSignal) -> bool:
    """Whether one label fills the recording, which then shows neither an onset nor rest."""
    return len(signal.labels) == 1 and signal.labels[0].duration_s >= 0.99 * signal.duration_s


def active_span(amplitude: Floats, span: Span, rest: float) -> Span:
    """From the first to the last time in ``span`` at a quarter of the way from rest to its peak."""
    during = amplitude[slice(*span)]
    level = min(rest + (np.percentile(during, 95) - rest) / 4, during.max())
    first, last = (span[0] + np.flatnonzero(during >= level)[[0, -1]]).tolist()
    return first, last + 1


def entity(signal: LabelledSignal, key: Literal["sub", "ses"]) -> str:
    """The ``sub-01`` or ``ses-2`` in a file's name, or else its nearest folder's; "" if none."""
    for part in reversed(PurePath(signal.name).parts):
        if found := re.search(rf"(?<![a-z0-9]){key}-[^\W_]+", part.lower()):
            return found[0]
    return ""
