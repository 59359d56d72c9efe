import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.utils.estimator_checks import check_estimator

from emgd.models.classifiers.estimators import GRNNClassifier, WeightedKNNClassifier


@pytest.mark.parametrize("estimator", [WeightedKNNClassifier(), GRNNClassifier()], ids=repr)
def test_passes_the_checks_of_scikit_learn(estimator):
    results = check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_weighted_knn_multiplies_the_count_by_the_summed_inverse_distances():
    knn = WeightedKNNClassifier(3).fit([[1.0], [3.0], [-3.0], [50.0]], ["a", "b", "b", "a"])
    # Inverse distance alone would choose a: 1 against 2/3.
    np.testing.assert_allclose(knn.predict_proba([[0.0]]), [[3 / 7, 4 / 7]])
    assert knn.predict([[0.0], [0.9]]).tolist() == ["b", "a"]


def test_an_exact_match_wins_weighted_knn():
    knn = WeightedKNNClassifier(3).fit([[0.0], [1e-9], [-1e-9]], ["a", "b", "b"])
    assert knn.predict_proba([[0.0]]).tolist() == [[1, 0]]


def test_grnn_is_the_gaussian_mean_of_the_labels_even_far_from_all_examples():
    grnn = GRNNClassifier(sigma=2.0).fit([[0.0], [1.0], [3.0]], [0, 0, 1])
    weights = np.exp(-np.array([4, 1, 1]) / 8)
    assert grnn.predict_proba([[2.0]])[0, 1] == pytest.approx(weights[2] / weights.sum())
    assert grnn.predict([[1e6]]) == [1]


def test_grnn_is_not_fooled_by_near_copies_from_one_repetition():
    points, labels = make_blobs(60, centers=2, cluster_std=5, random_state=0)
    copies, groups = (np.repeat(points, 3, axis=0), np.repeat(labels, 3)), np.repeat(range(60), 3)
    honest = GRNNClassifier().fit(points, labels).sigma_
    assert GRNNClassifier().fit(*copies, groups).sigma_ == pytest.approx(honest)
    assert GRNNClassifier().fit(*copies).sigma_ < honest / 3


@pytest.mark.parametrize("estimator", [WeightedKNNClassifier(0), GRNNClassifier(-1.0)])
def test_refuses_a_senseless_parameter(estimator):
    with pytest.raises(ValueError, match="give a"):
        estimator.fit([[0.0], [1.0]], [0, 1])
