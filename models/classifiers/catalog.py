"""The classifiers, by name. To add one, write its struct here and join it to ``Classifier``.

``fit`` takes features (n_examples, n_features), classes that count from 0 and the repetition of
each example, and gives the arrays to store. ``predict`` runs from those without scikit-learn.
Both import their libraries when called, so that a daemon with the default recipe loads neither.
"""

import itertools
import warnings
from typing import Annotated, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats

Indices = NDArray[np.intp]
Arrays = dict[str, Floats]
Classified = tuple[Indices, Floats]
"""Each query's class, and a confidence from 0 to 1."""

Positive = Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)]


class Part(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="name"):
    """Settings that a user picks by name."""

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)


class Knn(Part, frozen=True, tag="knn"):
    """The commonest class among the ``k`` nearest examples."""

    k: Annotated[int, msgspec.Meta(ge=1)] = 3

    def fit(self, features: Floats, classes: Indices, repetitions: Indices) -> Arrays:
        return {"examples": features, "members": one_hot(classes)}

    def predict(self, arrays: Arrays, features: Floats) -> Classified:
        distances = _distances(features, arrays["examples"])
        return _largest(_knn_shares(distances, arrays["members"], self.k))


class WeightedKnn(Knn, frozen=True, tag="weighted-knn"):
    """As KNN, with each class's count multiplied by its summed inverse distances."""

    def predict(self, arrays: Arrays, features: Floats) -> Classified:
        distances = _distances(features, arrays["examples"])
        return _largest(weighted_knn_shares(distances, arrays["members"], self.k))


class Grnn(Part, frozen=True, tag="grnn"):
    """A general regression neural network; ``sigma`` is cross-validated unless given."""

    sigma: Positive | None = None

    def fit(self, features: Floats, classes: Indices, repetitions: Indices) -> Arrays:
        from emgd.models.classifiers.estimators import GRNNClassifier

        grnn = GRNNClassifier(self.sigma).fit(features, classes, repetitions)
        return {"examples": features, "members": grnn.members_, "sigma": np.array([grnn.sigma_])}

    def predict(self, arrays: Arrays, features: Floats) -> Classified:
        distances = _distances(features, arrays["examples"])
        return _largest(grnn_shares(distances, arrays["members"], arrays["sigma"].item()))


class Lda(Part, frozen=True, tag="lda"):
    """Linear discriminant analysis."""

    def fit(self, features: Floats, classes: Indices, repetitions: Indices) -> Arrays:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        if all(np.ptp(features[classes == c], axis=0).max() == 0 for c in np.unique(classes)):
            raise ModelError(
                "LDA needs examples that vary within a gesture. Record more repetitions, or "
                'use `classifier="knn"`'
            )
        with warnings.catch_warnings(action="ignore"):  # of collinear features, which it handles
            lda = LinearDiscriminantAnalysis().fit(features, classes)
        weights, offsets = lda.coef_.T, lda.intercept_
        if len(offsets) == 1:  # of two classes it scores only the second
            weights, offsets = weights * [0.0, 1.0], offsets * [0.0, 1.0]
        return {"weights": weights, "offsets": offsets}

    def predict(self, arrays: Arrays, features: Floats) -> Classified:
        from scipy.special import softmax

        return _largest(softmax(features @ arrays["weights"] + arrays["offsets"], axis=1))


class Svm(Part, frozen=True, tag="svm"):
    """A soft-margin SVM for each pair of classes. ``gamma`` is 1 / n_features unless given."""

    kernel: Literal["linear", "rbf"] = "rbf"
    c: Positive = 1.0
    gamma: Positive | None = None

    def fit(self, features: Floats, classes: Indices, repetitions: Indices) -> Arrays:
        from sklearn.svm import SVC

        svm = SVC(kernel=self.kernel, C=self.c, gamma=self._gamma(features))
        svm.fit(features, classes)
        n_classes, owner = len(svm.classes_), classes[svm.support_]
        pairs = list(itertools.combinations(range(n_classes), 2))
        weights = np.zeros((len(owner), len(pairs)))
        for pair, (a, b) in enumerate(pairs):
            weights[owner == a, pair] = svm.dual_coef_[b - 1, owner == a]
            weights[owner == b, pair] = svm.dual_coef_[a, owner == b]
        sign = -1.0 if n_classes == 2 else 1.0  # scikit-learn turns a lone pair round
        arrays = {"offsets": sign * svm.intercept_, "pairs": np.array(pairs, float)}
        if self.kernel == "linear":
            return {**arrays, "weights": sign * svm.support_vectors_.T @ weights}
        return {**arrays, "weights": sign * weights, "vectors": svm.support_vectors_}

    def predict(self, arrays: Arrays, features: Floats) -> Classified:
        from scipy.special import expit

        basis = features
        if self.kernel == "rbf":
            squares = _distances(features, arrays["vectors"], "sqeuclidean")
            basis = np.exp(-self._gamma(features) * squares)
        margins = basis @ arrays["weights"] + arrays["offsets"]
        first, second = arrays["pairs"].T.astype(int)
        best = np.eye(second.max() + 1)[np.where(margins > 0, first, second)].sum(1).argmax(1)
        side = (first == best[:, None]).astype(int) - (second == best[:, None])
        narrowest = np.where(side != 0, side * margins, np.inf).min(axis=1)
        return best, expit(2 * narrowest)

    def _gamma(self, features: Floats) -> float:
        return self.gamma or 1 / int(features.shape[1])


Classifier = Knn | WeightedKnn | Grnn | Lda | Svm


def _distances(queries: Floats, examples: Floats, metric: str = "euclidean") -> Floats:
    """(n_queries, n_examples)"""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(queries, examples, metric))


def _largest(shares: Floats) -> Classified:
    return shares.argmax(axis=1), shares.max(axis=1)


def one_hot(classes: Indices) -> Floats:
    """The ``members`` (n_examples, n_classes) that the functions below take."""
    return np.eye(classes.max() + 1)[classes]


def _knn_shares(distances: Floats, members: Floats, k: int) -> Floats:
    """Map (n_queries, n_examples) to (n_queries, n_classes), with rows that sum to 1."""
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
