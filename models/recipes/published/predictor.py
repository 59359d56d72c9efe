"""From rows of features to gestures: scaling, selection, reduction and a classifier."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from emgd.models.classifiers.catalog import Arrays, Classified, Classifier, Indices
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.recipes.published.features import Column

_BATCH_ROWS = 1000  # bounds the matrix of distances to stored examples


class FeatureTable(NamedTuple):
    """Described segments or windows. All arrays have one entry for each."""

    features: Floats
    """(n_examples, n_columns)"""
    columns: Sequence[Column]
    classes: Indices
    """The gesture, counted from 0."""
    repetitions: Indices
    wearers: Indices

    def thinned(self, limit: int) -> "FeatureTable":
        """About ``limit`` examples at most, spread evenly over each gesture's."""
        if len(self.classes) <= limit:
            return self
        kept = []
        for gesture in np.unique(self.classes):
            rows = np.flatnonzero(self.classes == gesture)
            n_kept = max(len(rows) * limit // len(self.classes), 1)
            kept.append(rows[np.linspace(0, len(rows) - 1, n_kept).astype(int)])
        rows = np.sort(np.concatenate(kept))
        features, columns, *others = self
        return FeatureTable(features[rows], columns, *(numbers[rows] for numbers in others))


class Projection(msgspec.Struct, frozen=True, eq=False):
    """Standardising, selection and PCA, as one affine map."""

    centre: Floats
    """(n_columns,)"""
    matrix: Floats
    """(n_columns, n_dimensions)"""
    dropped: tuple[str, ...]
    """The features that selection left out."""

    def apply(self, features: Floats) -> Floats:
        return (features - self.centre) @ self.matrix


class Predictor(msgspec.Struct, frozen=True, eq=False):
    """A fitted classifier behind its projection."""

    projection: Projection
    classifier: Classifier
    arrays: Arrays

    def predict(self, features: Floats) -> Classified:
        """Map (n_queries, n_columns), with at least one query, to classes and confidences."""
        points = self.projection.apply(features)
        batches = [
            self.classifier.predict(self.arrays, points[at : at + _BATCH_ROWS])
            for at in range(0, len(points), _BATCH_ROWS)
        ]
        return np.concatenate([b[0] for b in batches]), np.concatenate([b[1] for b in batches])


def fit_projection(examples: FeatureTable, n_dropped: int, n_components: int) -> Projection:
    """Drop the features least correlated with the gesture, and keep principal components.

    With 0 components, or no fewer than there are columns, the columns themselves are kept.
    """
    correlations = gesture_correlations(examples)
    if n_dropped >= len(correlations):
        raise ModelError(
            f"drop_features is {n_dropped}, which leaves none of the {len(correlations)} "
            "features. Set drop_features to 0, or name more `features`"
        )
    dropped = tuple(sorted(correlations, key=correlations.__getitem__)[:n_dropped])
    is_kept = [column.value not in dropped for column in examples.columns]
    centre, spread = examples.features.mean(axis=0), _spread(examples.features)
    matrix = np.diag(1 / spread)[:, is_kept]
    if 0 < n_components < matrix.shape[1]:
        _, _, axes = np.linalg.svd((examples.features - centre) @ matrix, full_matrices=False)
        matrix = matrix @ axes[:n_components].T
    return Projection(centre, matrix, dropped)


def gesture_correlations(examples: FeatureTable) -> dict[str, float]:
    """Each feature's absolute Pearson correlation with the gesture's number.

    It is averaged over wearers and channels.
    """
    per_wearer = []
    for wearer in np.unique(examples.wearers):
        own = examples.wearers == wearer
        z = standardised(np.column_stack([examples.classes[own], examples.features[own]]))
        per_wearer.append(np.abs(z[:, 0] @ z[:, 1:]) / len(z))
    mean, values = np.mean(per_wearer, axis=0), [column.value for column in examples.columns]
    return {value: float(mean[np.array(values) == value].mean()) for value in dict.fromkeys(values)}


def standardised(features: Floats) -> Floats:
    """Columns with mean 0 and deviation 1; constant ones become 0."""
    return np.asarray((features - features.mean(axis=0)) / _spread(features))


def _spread(features: Floats) -> Floats:
    """Standard deviations. A column that never varied is infinitely wide, and so counts for 0."""
    spread = features.std(axis=0)
    return np.where(spread > 1e-10 * np.abs(features).max(axis=0), spread, np.inf)
