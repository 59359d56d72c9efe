"""A small neural network as plain arrays."""

from typing import Any

import msgspec
import numpy as np

from emgd.models.labelled import Floats


class Network(msgspec.Struct, frozen=True, eq=False):
    """One hidden layer of rectifiers, and a softmax over three classes or more."""

    hidden_weights: Floats
    hidden_offsets: Floats
    output_weights: Floats
    output_offsets: Floats

    @classmethod
    def of(cls, fitted: Any, mean: Floats, scale: Floats) -> "Network":
        """From an ``MLPClassifier`` that was fitted on ``(inputs - mean) / scale``."""
        (hidden, output), (hidden_offsets, output_offsets) = fitted.coefs_, fitted.intercepts_
        weights = hidden / scale[:, None].astype(float)
        return cls(
            weights,
            hidden_offsets - mean @ weights,
            output.astype(float),
            output_offsets.astype(float),
        )

    def probabilities(self, inputs: Floats) -> Floats:
        """Map (n_inputs,) to (n_classes,)."""
        hidden = np.maximum(inputs @ self.hidden_weights + self.hidden_offsets, 0)
        scores = hidden @ self.output_weights + self.output_offsets
        odds = np.exp(scores - scores.max())
        return np.asarray(odds / odds.sum())
