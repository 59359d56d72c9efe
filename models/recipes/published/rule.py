"""What the rules of the published recipes share."""

from typing import Any

import msgspec
import numpy as np

from emgd.models.classifiers.predictor import Predictor
from emgd.models.labelled import Floats
from emgd.models.recipes.published.feature_set import FeatureSet


class PublishedRule(msgspec.Struct, frozen=True, eq=False):
    """Describes a stretch of signal by its features, and classifies it."""

    settings: dict[str, Any]
    """Of the recipe that made it, so that it can be trained again."""
    features: FeatureSet
    predictor: Predictor

    def classify(self, samples: Floats) -> tuple[int, float]:
        """Map filtered (n_samples, n_channels) to a gesture, counted from 1, and a confidence."""
        segments = np.ascontiguousarray(samples.T)[None]
        classes, confidences = self.predictor.predict(self.features.describe(segments))
        return int(classes[0]) + 1, float(confidences[0])


def least_confidence(caution: float) -> float:
    """The papers reject nothing, and nor do their rules up to the usual caution of 0.5."""
    return 0.0 if caution <= 0.5 else 0.1 + 0.8 * caution
