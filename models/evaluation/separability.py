"""Ranks sets of features by how well the gestures cluster under them."""

import itertools
from collections.abc import Sequence

import msgspec
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

from emgd.models.classifiers.predictor import standardised
from emgd.models.evaluation.folds import Setup
from emgd.models.evaluation.splits import sessions
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.published.cutter import describe
from emgd.models.recipes.published.recipe import PublishedRecipe

_MOST_EXAMPLES = 1000  # every pair's distance is kept, for each feature


def rank_feature_sets(
    signals: Sequence[LabelledSignal], recipe: PublishedRecipe, names: Sequence[str], setup: Setup
) -> dict[tuple[str, ...], float]:
    """Every combination of ``names`` with its mean silhouette over the sessions, the best first."""
    sets = [one for n in range(len(names)) for one in itertools.combinations(names, n + 1)]
    silhouettes = []
    for session in sessions(signals):
        training = setup.gather(session.signals)
        cuts, squares = recipe.cutter(training).training_cuts, {}
        for name in names:
            alone = msgspec.structs.replace(recipe.feature_set(training.frontend), names=(name,))
            examples = describe(cuts, alone, training.gestures).thinned(_MOST_EXAMPLES)
            points = standardised(examples.features)
            squares[name] = cdist(points, points, "sqeuclidean")
        distances = (np.sqrt(sum(squares[name] for name in one)) for one in sets)
        silhouettes.append(
            [silhouette_score(one, examples.classes, metric="precomputed") for one in distances]
        )
    means = np.mean(silhouettes, axis=0).tolist()
    return dict(sorted(zip(sets, means, strict=True), key=lambda pair: -pair[1]))
