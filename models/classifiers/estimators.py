"""Weighted KNN and the GRNN as scikit-learn estimators, for pipelines and searches."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from emgd.models.classifiers.catalog import grnn_shares, one_hot, weighted_knn_shares
from emgd.models.labelled import Floats

__all__ = ["GRNNClassifier", "WeightedKNNClassifier"]

_SIGMAS = np.geomspace(0.01, 2.0, 24)  # as shares of the examples' spread
_MOST_PROBES = 500


class _ExampleClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps its training examples, and scores a query by its distances to them."""

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Map (n_queries, n_features) to (n_queries, n_classes)."""
        check_is_fitted(self)
        queries = validate_data(self, X, reset=False, dtype=np.float64)
        return self._shares(cdist(queries, self.examples_))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Map (n_queries, n_features) to labels (n_queries,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _keep(self, X: ArrayLike, y: ArrayLike) -> None:
        self.examples_, labels = validate_data(self, X, y, dtype=np.float64, copy=True)
        check_classification_targets(labels)
        self.classes_, classes = np.unique(labels, return_inverse=True)
        self.members_ = one_hot(classes)

    def _shares(self, distances: Floats) -> Floats:
        raise NotImplementedError


class WeightedKNNClassifier(_ExampleClassifier):
    """Among the nearest examples, a class scores its count times its summed inverse distances."""

    def __init__(self, n_neighbors: int = 3) -> None:
        self.n_neighbors = n_neighbors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Take examples (n_examples, n_features) and their labels (n_examples,)."""
        if not isinstance(self.n_neighbors, Integral) or self.n_neighbors < 1:
            raise ValueError(f"n_neighbors is {self.n_neighbors!r}; give a whole number from 1")
        self._keep(X, y)
        return self

    def _shares(self, distances: Floats) -> Floats:
        return weighted_knn_shares(distances, self.members_, self.n_neighbors)


class GRNNClassifier(_ExampleClassifier):
    """A general regression neural network on one-hot labels.

    With no ``sigma``, ``fit`` takes the one with the least squared error when each example is
    left out in turn, and keeps it as ``sigma_``.
    """

    def __init__(self, sigma: float | None = None) -> None:
        self.sigma = sigma

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Take examples (n_examples, n_features) and their labels (n_examples,).

        Examples of one of the ``groups``, such as windows of a repetition, are left out together.
        """
        if self.sigma is not None and not (isinstance(self.sigma, Real) and self.sigma > 0):
            raise ValueError(f"sigma is {self.sigma!r}; give a number above 0, or None")
        self._keep(X, y)
        self.sigma_ = self.sigma or self._cross_validate(groups)
        return self

    def _cross_validate(self, groups: ArrayLike | None) -> float:
        n_examples = len(self.examples_)
        group = np.arange(n_examples) if groups is None else np.asarray(groups)
        spread = float(np.sqrt(self.examples_.var(axis=0).sum())) or 1.0
        if len(np.unique(group)) < 2:
            return spread
        probes = np.linspace(0, n_examples - 1, min(n_examples, _MOST_PROBES)).astype(int)
        distances = cdist(self.examples_[probes], self.examples_)
        distances[group[probes, None] == group] = np.inf
        errors = [
            np.square(grnn_shares(distances, self.members_, sigma) - self.members_[probes]).sum()
            for sigma in spread * _SIGMAS
        ]
        return spread * float(_SIGMAS[np.argmin(errors)])

    def _shares(self, distances: Floats) -> Floats:
        return grnn_shares(distances, self.members_, self.sigma_)
