"""The three judges of a pattern, as plain arrays: a forest, a network, and the prototypes."""

from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats

_LEAF = np.finfo(float).max  # a threshold that no input is above


class Forest(msgspec.Struct, frozen=True, eq=False):
    """The nodes of all trees in one row. A node's children lie side by side; a leaf is its own."""

    n_trees: Annotated[int, msgspec.Meta(ge=1, le=10_000)]
    """The first nodes are the roots."""
    depth: Annotated[int, msgspec.Meta(ge=0, le=100)]
    tested: NDArray[np.int64]
    """(n_nodes,) the input that each node looks at."""
    thresholds: NDArray[np.float64]
    low_child: NDArray[np.int64]
    """(n_nodes,) the next node unless the input is above the threshold, and then the one after."""
    votes: NDArray[np.float16]
    """(n_nodes, n_classes) the share of each class in a leaf."""

    def __post_init__(self) -> None:
        shape = self.votes.shape[:-1]
        if not self.tested.shape == self.thresholds.shape == self.low_child.shape == shape:
            raise ValueError("its trees' arrays differ in length")
        high_child = self.low_child + (self.thresholds < _LEAF)
        if min(self.tested.min(), self.low_child.min()) < 0 or high_child.max() >= shape[0]:
            raise ValueError("its trees lead to nodes that do not exist")
        if self.votes.min() < 0:
            raise ValueError("its trees hold negative votes")

    def check(self, n_inputs: int, n_classes: int) -> None:
        if self.votes.shape[1] != n_classes or self.tested.max() >= n_inputs:
            raise ValueError("its trees do not fit its features and gestures")

    @classmethod
    def of(cls, fitted: Any, n_classes: int) -> "Forest":
        """From a forest of scikit-learn's, whose classes are among 0 to ``n_classes - 1``."""
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        n_nodes = sum(tree.node_count for tree in trees)
        tested, low_child = np.zeros(n_nodes, np.int64), np.arange(n_nodes, dtype=np.int64)
        thresholds = np.full(n_nodes, _LEAF)
        votes = np.zeros((n_nodes, n_classes), np.float16)
        n_placed = len(trees)
        for root, tree in enumerate(trees):
            forks = tree.children_left >= 0
            place = np.full(tree.node_count, root)
            pairs = n_placed + 2 * np.arange(forks.sum())
            place[tree.children_left[forks]], place[tree.children_right[forks]] = pairs, pairs + 1
            n_placed += 2 * len(pairs)
            tested[place[forks]], low_child[place[forks]] = tree.feature[forks], pairs
            thresholds[place[forks]] = tree.threshold[forks]
            votes[np.ix_(place[~forks], fitted.classes_)] = tree.value[~forks, 0]
        depth = max(tree.max_depth for tree in trees)
        return cls(len(trees), int(depth), tested, thresholds, low_child, votes)

    def probabilities(self, inputs: Floats) -> Floats:
        """Map (n_inputs,) to (n_classes,)."""
        tested, thresholds, low_child = self.tested, self.thresholds, self.low_child
        nodes = np.arange(self.n_trees)
        for _ in range(self.depth):
            nodes = low_child[nodes] + (inputs[tested[nodes]] > thresholds[nodes])
        return np.asarray(self.votes.take(nodes, axis=0).sum(axis=0, dtype=float) / self.n_trees)


class Network(msgspec.Struct, frozen=True, eq=False):
    """A perceptron with one hidden layer of rectifiers, and a softmax."""

    hidden_weights: NDArray[np.float32]
    """(n_inputs, n_hidden), for inputs less ``centre``."""
    hidden_biases: NDArray[np.float32]
    output_weights: NDArray[np.float32]
    """(n_hidden, n_classes)"""
    output_biases: NDArray[np.float32]
    centre: Floats

    def probabilities(self, inputs: Floats) -> Floats:
        """Map (n_inputs,) to (n_classes,)."""
        hidden = (inputs - self.centre).astype(np.float32) @ self.hidden_weights
        scores = np.maximum(hidden + self.hidden_biases, 0) @ self.output_weights
        scores += self.output_biases
        odds = np.exp(scores - scores.max(), dtype=np.float64)
        return np.asarray(odds / odds.sum())


class Prototypes(msgspec.Struct, frozen=True, eq=False):
    """Each gesture's mean patterns, in a space where Mahalanobis distance is Euclidean."""

    whitening: Floats
    """(n_features, n_features)"""
    prototypes: Floats
    """(n_gestures, n_each, n_features), whitened."""
    usual: Floats
    """(n_gestures, n_each) the median squared distance of a held-out example."""

    def distances(self, features: Floats) -> Floats:
        """Map (n_features,) to (n_gestures,): about 1 for a gesture as trained, and else more."""
        apart = self.prototypes - features @ self.whitening
        return np.asarray((np.vecdot(apart, apart) / self.usual).min(axis=1))
