"""Accuracy as each recipe's paper counts it, for many variants at the price of one's features."""

import itertools
import time
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Literal, NamedTuple

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.classifiers.predictor import Examples, Predictor
from emgd.models.evaluation.confusion import Answer, Confusion
from emgd.models.evaluation.folds import Setup, run_folds
from emgd.models.evaluation.held_out import replay_answers
from emgd.models.evaluation.splits import Fold
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.cutter import Cut, describe
from emgd.models.recipes.published.feature_set import FeatureSet
from emgd.models.recipes.published.recipe import PublishedRecipe
from emgd.models.recipes.published.segmenters import Windows
from emgd.models.recipes.training_set import TrainingSet, gesture_names

Unit = Literal["repetition", "segment", "window"]


class Variant(NamedTuple):
    """One cell of a comparison."""

    recipe: Recipe
    channels: tuple[int, ...] | None = None
    """Counted from 1; None for those of the study."""


class Score(NamedTuple):
    confusion: Confusion
    training_cpu_s: float


def unit_of(recipe: Recipe) -> Unit:
    """What a recipe's accuracy is a share of."""
    if not isinstance(recipe, PublishedRecipe):
        return "repetition"
    return "window" if isinstance(recipe.segmenter, Windows) else "segment"


def score_variants(
    variants: Sequence[Variant], folds: Sequence[Fold], setup: Setup, title: str
) -> list[Score]:
    """Each variant's confusions pooled over the folds, and its mean training time.

    Neighbours in ``variants`` share what they can of filtering, segments and features.
    """
    by_fold = run_folds(partial(_score_fold, variants), folds, setup, title)
    return [
        Score(
            Confusion.pooled([score.confusion for score in scores]),
            sum(score.training_cpu_s for score in scores) / len(scores),
        )
        for scores in zip(*by_fold, strict=True)
    ]


def fold_gestures(fold: Fold) -> tuple[str, ...]:
    """Those of both sides: a gesture that training never saw counts as wrong."""
    return gesture_names([*fold.train, *(trial.signal for trial in fold.test)])


def describe_test(
    cuts: Sequence[Cut], features: FeatureSet, gestures: Sequence[str]
) -> Examples | None:
    return describe(cuts, features, gestures) if cuts else None


def classify(
    predictor: Predictor, trained: Sequence[str], test: Examples | None, gestures: Sequence[str]
) -> Confusion:
    """Score a predictor of the gestures ``trained`` on examples of ``gestures``."""
    if test is None:
        return Confusion.of((), gestures)
    pairs = zip(test.classes.tolist(), predictor.predict(test.features)[0].tolist(), strict=True)
    return Confusion.of((Answer(gestures[done], trained[seen]) for done, seen in pairs), gestures)


def _score_fold(variants: Sequence[Variant], fold: Fold, training: TrainingSet) -> list[Score]:
    for module in ("sklearn.svm", "sklearn.discriminant_analysis"):
        import_module(module)  # or the first variant's training time would include it
    scores: list[Score] = []
    for channels, alike in itertools.groupby(variants, lambda variant: variant.channels):
        narrowed, frontend = training, training.frontend
        if channels is not None:
            narrowed = Setup(channels, frontend.kind, frontend.mains_hz).gather(fold.train)
        for _, group in itertools.groupby((variant.recipe for variant in alike), _cutting):
            recipes = list(group)
            if published := [one for one in recipes if isinstance(one, PublishedRecipe)]:
                scores += _score_published(published, fold, narrowed)
            else:
                scores += (_score_by_replay(recipe, fold, narrowed) for recipe in recipes)
    return scores


def _cutting(recipe: Recipe) -> object:
    return (recipe.filters, recipe.segmenter) if isinstance(recipe, PublishedRecipe) else None


def _score_by_replay(recipe: Recipe, fold: Fold, training: TrainingSet) -> Score:
    began_s = time.thread_time()
    model = recipe.fit(training)
    cpu_s = time.thread_time() - began_s
    answers = replay_answers(model, fold.test, DEFAULT_CAUTION)
    return Score(Confusion.of(answers, fold_gestures(fold)), cpu_s)


def _score_published(
    recipes: Sequence[PublishedRecipe], fold: Fold, training: TrainingSet
) -> Iterator[Score]:
    """Score recipes that cut alike. Each one's time includes the stages that it shares."""
    began_s = time.thread_time()
    cutter = recipes[0].cutter(training)
    training_cuts = cutter.training_cuts
    cutting_s = time.thread_time() - began_s
    test_cuts, gestures = cutter.cut([trial.alone() for trial in fold.test]), fold_gestures(fold)
    for features, alike in itertools.groupby(recipes, lambda r: r.feature_set(training.frontend)):
        began_s = time.thread_time()
        examples = describe(training_cuts, features, training.gestures)
        shared_s = cutting_s + time.thread_time() - began_s
        test = describe_test(test_cuts, features, gestures)
        for recipe in alike:
            began_s = time.thread_time()
            predictor = recipe.fit_predictor(examples)
            cpu_s = shared_s + time.thread_time() - began_s
            yield Score(classify(predictor, training.gestures, test, gestures), cpu_s)
