from typing import get_args

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from emgd.models.classifiers.catalog import Classifier, Grnn, Knn, Lda, Svm, WeightedKnn
from emgd.models.classifiers.estimators import GRNNClassifier, WeightedKNNClassifier
from emgd.models.recipes.published.features import Column
from emgd.models.recipes.published.predictor import (
    FeatureTable,
    fit_projection,
    gesture_correlations,
)
from emgd.models.recipes.published.recipe import ThumbRecipe

COUNTERPARTS = {
    Knn(4): KNeighborsClassifier(4),
    WeightedKnn(5): WeightedKNNClassifier(5),
    Grnn(): GRNNClassifier(),
    Lda(): LinearDiscriminantAnalysis(),
    Svm("linear", c=2.0): SVC(kernel="linear", C=2.0),
    Svm(gamma=0.125): SVC(gamma=0.125),
    Svm(): SVC(gamma="auto"),
}


def examples(features, classes, wearers=None):
    columns = [Column(f"f{index}", 0) for index in range(features.shape[1])]
    wearers = np.zeros(len(classes), int) if wearers is None else wearers
    return FeatureTable(features, columns, classes, np.arange(len(classes)), wearers)


def test_every_classifier_has_a_counterpart():
    assert set(map(type, COUNTERPARTS)) == set(get_args(Classifier))


@pytest.mark.parametrize("classifier", COUNTERPARTS, ids=repr)
@pytest.mark.parametrize(("n_classes", "n_components"), [(2, 0), (5, 0), (4, 2)])
def test_plain_arrays_predict_what_scikit_learn_does(classifier, n_classes, n_components):
    points, classes = make_blobs(1400, 6, centers=n_classes, cluster_std=8, random_state=1)
    points *= np.geomspace(1e-3, 1e3, 6)
    recipe = ThumbRecipe(classifier=classifier, components=n_components)
    predictor = recipe.fit_predictor(examples(points[:200], classes[:200]))
    reduction = PCA(n_components) if n_components else "passthrough"
    pipeline = make_pipeline(StandardScaler(), reduction, COUNTERPARTS[classifier])
    expected = pipeline.fit(points[:200], classes[:200]).predict(points[200:])
    predicted, confidence = predictor.predict(points[200:])
    np.testing.assert_array_equal(predicted, expected)
    assert ((confidence > 0) & (confidence <= 1)).all()
    assert confidence[predicted == classes[200:]].mean() > confidence.mean()


def test_selection_averages_each_wearers_own_correlation():
    classes, wearers = np.tile(range(5), 8), np.repeat([0, 1], 20)
    opposite = np.where(wearers == 0, classes, -classes)  # 0 if the wearers were pooled
    noise = np.random.default_rng(0).normal(size=(40, 2))
    given = examples(
        np.column_stack([opposite, noise[:, 0], classes + noise[:, 1]]), classes, wearers
    )
    assert gesture_correlations(given)["f0"] == pytest.approx(1)
    assert fit_projection(given, n_dropped=1, n_components=0).dropped == ("f1",)


def test_a_feature_that_never_varied_in_training_has_no_say():
    features = np.column_stack([np.arange(6.0), np.full(6, 0.1)])
    projection = fit_projection(examples(features, np.arange(6) // 3), 0, 0)
    assert projection.apply(np.array([[2.5, 99.0]])).tolist() == [[0, 0]]


def test_thinning_keeps_every_gesture():
    classes = np.array([0] * 999 + [1])
    thinned = examples(np.zeros((1000, 1)), classes).thinned(100)
    assert np.bincount(thinned.classes).tolist() == [99, 1]
