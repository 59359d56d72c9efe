"""Class shares from the distances to stored examples.

``members`` is one-hot (n_examples, n_classes), ``distances`` is (n_queries, n_examples), and
each result is (n_queries, n_classes) with rows that sum to 1.
"""

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

Indices = NDArray[np.intp]


def one_hot(classes: Indices) -> Floats:
    return np.eye(classes.max() + 1)[classes]


def knn_shares(distances: Floats, members: Floats, k: int) -> Floats:
    return _shares(members[_nearest(distances, k)].sum(axis=1))


def weighted_knn_shares(distances: Floats, members: Floats, k: int) -> Floats:
    """A class scores its count among the k nearest, times their summed inverse distances."""
    nearest = _nearest(distances, k)
    near = np.take_along_axis(distances, nearest, axis=1)
    # Relative to the nearest, so an exact match weighs 1 and the others 0: the formula's limit.
    closeness = np.divide(
        near.min(axis=1, keepdims=True), near, out=np.ones_like(near), where=near > 0
    )
    voters = members[nearest]
    return _shares(voters.sum(axis=1) * np.einsum("qk,qkc->qc", closeness, voters))


def grnn_shares(distances: Floats, members: Floats, sigma: float) -> Floats:
    """The labels' mean under Gaussian weights."""
    squares = np.square(distances)
    # Relative to the nearest, or a far query would give 0 / 0.
    weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * sigma**2))
    return _shares(weights @ members)


def _nearest(distances: Floats, k: int) -> Indices:
    k = min(k, distances.shape[1])
    return np.argpartition(distances, k - 1, axis=1)[:, :k]


def _shares(scores: Floats) -> Floats:
    return np.asarray(scores / scores.sum(axis=1, keepdims=True))
