"""Turns segments into rows of features, in the same way for training and live."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.recipes.published.features import FEATURES, Context


class Column(NamedTuple):
    """What one number in a row of features is."""

    value: str
    """The feature's name, numbered if it has several values: ``rms``, ``ar2``."""
    channel: int
    """The place among the channels in use, from 0."""


class FeatureSet(msgspec.Struct, frozen=True):
    """Named features of every channel."""

    names: tuple[str, ...]
    context: Context
    envelope_samples: int = 0
    """If not 0, raw EMG is first rectified and averaged over this many samples."""

    def __post_init__(self) -> None:
        check_feature_names(self.names)

    def describe(self, segments: Floats) -> Floats:
        """Map (n_segments, n_channels, n_samples) to (n_segments, n_columns)."""
        if self.envelope_samples:
            from scipy import ndimage  # a daemon with the default recipe does without SciPy

            segments = ndimage.uniform_filter1d(np.abs(segments), self.envelope_samples)
        values = [FEATURES[name](segments, self.context) for name in self.names]
        return np.hstack([value.reshape(len(segments), -1) for value in values])

    def columns(self, n_channels: int) -> list[Column]:
        """What ``describe`` puts in each column."""
        columns = []
        for name in self.names:
            shape = FEATURES[name](np.zeros((1, n_channels, 1)), self.context).shape[1:]
            # A feature with an intercept has one value more than its order, and counts from 0.
            first = 0 if shape[-1] > self.context.ar_order else 1
            for channel, *index in np.ndindex(shape):
                columns.append(Column(f"{name}{index[0] + first}" if index else name, channel))
        return columns


def check_feature_names(names: Sequence[str]) -> None:
    for name in names or [""]:
        if name not in FEATURES:
            nearest = difflib.get_close_matches(name, FEATURES, n=1)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise ModelError(
                f"there is no feature {name!r}. {hint}Choose from: {', '.join(FEATURES)}"
            )
    if len(set(names)) < len(names):
        raise ModelError(f"the features {', '.join(names)} name one twice. Name each once")
