"""Rebuilds each paper's comparison table on other recordings."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, get_args

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

from emgd.models.errors import ModelError
from emgd.models.evaluation.channels import listed, study_channels
from emgd.models.evaluation.evaluate import RecipeVariant, Setup, score_variants
from emgd.models.evaluation.splits import Fold, SplitKind, check_distinct, sessions, split
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.features import Context, FeatureSet
from emgd.models.recipes.published.predictor import standardised
from emgd.models.recipes.published.recipe import (
    EnvelopeRecipe,
    PublishedRecipe,
    ThumbRecipe,
    TransientRecipe,
    describe,
)
from emgd.models.recipes.published.segmenters import GesturePart, Windows

PaperRecipe = EnvelopeRecipe | ThumbRecipe | TransientRecipe

SPLIT_TITLES: dict[SplitKind, str] = {
    "repetition": "within a session",
    "session": "between sessions",
    "subject": "between people",
}
_ENVELOPE_PUBLISHED = (
    "Published, on other data: 74.6, 77.0 and 80.0 with 14 features; 73.2, 75.8 and 79.4 with 2 "
    "components."
)
_THUMB_FEATURES = ("mav", "ssc", "zc", "wl", "ar", "rms")
_THUMB_SETS_SHOWN = 5
_TRANSIENT_FEATURES = ("wl", "aac", "rms", "ar", "mmav")
_TRANSIENT_PUBLISHED: dict[SplitKind, str] = {
    "repetition": "above 90 on average",
    "session": "at best 78.95 (transient), 82.38 (stationary) and 82.52 (standard), all by LDA "
    "on ar",
    "subject": "at best 66.36 (transient, LDA on aac), 59.58 (stationary, SVM on ar) and 58.23 "
    "(standard, SVM on ar)",
}
_MOST_EXAMPLES = 1000  # every pair's distance is kept, for each feature


class Grid(NamedTuple):
    """One table of a comparison. It has no rows if the recordings do not allow it."""

    title: str
    row_headings: Sequence[str]
    columns: Sequence[str]
    rows: dict[tuple[str, ...], list[float]]
    note: str
    decimals: int = 1


def compare_envelope(
    signals: Sequence[LabelledSignal],
    recipe: EnvelopeRecipe,
    setup: Setup,
    kind: SplitKind = "repetition",
    max_folds: int = 2,
) -> list[Grid]:
    """Classifier by dimensions. The paper trains on half of a person's repetitions."""
    n_features = len(FeatureSet(recipe.features, Context(1.0, recipe.ar_order)).columns(1))
    rows: dict[tuple[str, ...], EnvelopeRecipe] = {
        (f"{n_features - recipe.drop_features} features",): replace(recipe, components=0)
    }
    if recipe.components:
        rows[(f"{recipe.components} components",)] = recipe
    title = f"Accuracy by segment, %, {SPLIT_TITLES[kind]}"
    cells = _by_classifier(rows, split(signals, kind, max_folds), setup, title)
    return [Grid(title, ["Dimensions"], _names(recipe), cells, _ENVELOPE_PUBLISHED)]


def compare_thumb(
    signals: Sequence[LabelledSignal],
    recipe: ThumbRecipe,
    setup: Setup,
    kind: SplitKind = "repetition",
    max_folds: int = 10,
) -> list[Grid]:
    """SVM against GRNN, with all channels and without the redundant ones; and the feature sets."""
    folds, names = split(signals, kind, max_folds), _names(recipe)
    study = study_channels(signals, _each_classifier(recipe)[0], setup)
    title = f"Accuracy by segment, %, cross-validated {SPLIT_TITLES[kind]}"
    everything = _by_classifier({("all",): recipe}, folds, setup, title)
    removals: dict[tuple[str, ...], list[float]] = {}
    for removal in study.removals:
        gone = listed(removal.remove)
        first_s, full_s = (one.training_cpu_s[names[0]] for one in (removal, study.removals[0]))
        removals[gone, "yes" if removal is study.recommended else ""] = [
            *(removal.accuracy[name] for name in names),
            100 * first_s / full_s,
        ]
    ranking = _rank_feature_sets(signals, recipe, _THUMB_FEATURES, setup)
    feature_sets: dict[tuple[str, ...], list[float]] = {
        (str(place), " + ".join(features)): [silhouette]
        for place, (features, silhouette) in enumerate(ranking.items(), 1)
        if place <= _THUMB_SETS_SHOWN or set(features) == set(recipe.features)
    }
    return [
        Grid(title, ["Channels"], names, everything, "Published: the SVM was a little better."),
        Grid(
            f"Without redundant channels: accuracy, %, on {study.n_tested} segments set aside",
            ["Removed", "Chosen"],
            [*names, "training time, %"],
            removals,
            "Published, on other data: 3 of 16 went with no loss, and training took almost 20% "
            "less time.",
        ),
        Grid(
            f"The best of {len(ranking)} feature sets, by how well the gestures cluster",
            ["Rank", "Features"],
            ["silhouette"],
            feature_sets,
            "The paper chose ssc + ar + rms.",
            decimals=3,
        ),
    ]


def compare_transient(
    signals: Sequence[LabelledSignal],
    recipe: TransientRecipe,
    setup: Setup,
    kind: SplitKind | None = None,
    max_folds: int = 3,
) -> list[Grid]:
    """Part by feature by classifier, for one split or for each that the recordings allow."""
    if not isinstance(windows := recipe.segmenter, Windows):
        raise ModelError("this table compares the parts that windows come from. Keep its segmenter")
    check_distinct(signals)
    rows: dict[tuple[str, ...], TransientRecipe] = {
        (part, feature): replace(recipe, segmenter=replace(windows, part=part), features=(feature,))
        for part, feature in itertools.product(get_args(GesturePart), _TRANSIENT_FEATURES)
    }
    grids = []
    for tried in [kind] if kind else SPLIT_TITLES:
        title = f"Accuracy by window, %, {SPLIT_TITLES[tried]}"
        try:
            folds = split(signals, tried, max_folds)
        except ModelError as error:
            grids.append(Grid(title, [], [], {}, str(error)))
            continue
        cells = _by_classifier(rows, folds, setup, title)
        note = f"Published, on other data: {_TRANSIENT_PUBLISHED[tried]}."
        grids.append(Grid(title, ["Part", "Feature"], _names(recipe), cells, note))
    if not any(grid.rows for grid in grids):
        raise ModelError(grids[0].note)
    return grids


COMPARISONS: dict[str, Callable[..., list[Grid]]] = {
    "envelope": compare_envelope,
    "thumb": compare_thumb,
    "transient": compare_transient,
}


def _names(recipe: PaperRecipe) -> list[str]:
    return [classifier.name for classifier in recipe.PAPER_CLASSIFIERS]


def _by_classifier(
    rows: Mapping[tuple[str, ...], PaperRecipe], folds: Sequence[Fold], setup: Setup, title: str
) -> dict[tuple[str, ...], list[float]]:
    """Each row's accuracy with each classifier of its paper."""
    variants = [RecipeVariant(one) for recipe in rows.values() for one in _each_classifier(recipe)]
    scores = iter(score_variants(variants, folds, setup, title))
    return {
        row: [next(scores).confusion.accuracy for _ in recipe.PAPER_CLASSIFIERS]
        for row, recipe in rows.items()
    }


def _each_classifier(recipe: PaperRecipe) -> list[Recipe]:
    """The recipe with each of its paper's classifiers; its own keeps the constants it was given."""
    own = recipe.classifier
    return [
        replace(recipe, classifier=own if own.name == classifier.name else classifier)
        for classifier in recipe.PAPER_CLASSIFIERS
    ]


def _rank_feature_sets(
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
