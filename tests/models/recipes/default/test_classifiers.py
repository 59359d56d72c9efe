import msgspec
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier

from emgd.models.recipes.default.classifiers import Forest

INPUTS = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
CLASSES = np.array([0, 1, 3])[INPUTS[:, :3].argmax(axis=1)]
FITTED = ExtraTreesClassifier(7, min_samples_leaf=3, random_state=0).fit(
    INPUTS[:300], CLASSES[:300]
)


def test_it_predicts_as_scikit_learn_does_and_gives_an_unseen_class_nothing():
    forest = Forest.of(FITTED, n_classes=4)
    found = np.array([forest.probabilities(row.astype(float)) for row in INPUTS[300:]])
    np.testing.assert_allclose(found[:, [0, 1, 3]], FITTED.predict_proba(INPUTS[300:]), atol=1e-3)
    assert not found[:, 2].any()


@pytest.mark.parametrize("child", [-1, 10**6])
def test_a_branch_to_nowhere_is_refused(child):
    fields = msgspec.structs.asdict(Forest.of(FITTED, n_classes=4))
    fields["low_child"][-1] = child
    with pytest.raises(ValueError, match="nodes that do not exist"):
        Forest(**fields)
