"""Scores one recipe over folds: its paper's accuracy, and the events that a motor would get."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.evaluation.accuracy import Unit, classify, describe_test, fold_gestures, unit_of
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.events import EventFigures, EventTally, event_figures, score_events
from emgd.models.evaluation.folds import Setup, run_folds
from emgd.models.evaluation.splits import Fold
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.recipe import PublishedRecipe
from emgd.models.recipes.published.rule import PublishedRule
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.recognizer import replay


class FoldResult(NamedTuple):
    name: str
    wearer: str
    confusion: Confusion
    tally: EventTally


class Spread(NamedTuple):
    """Of a figure over the folds. ``sd`` is the sample's, and None for a single fold."""

    mean: float
    sd: float | None
    min: float
    max: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        sd = statistics.stdev(values) if len(values) > 1 else None
        return cls(statistics.fmean(values), sd, min(values), max(values))


@dataclass(frozen=True)
class Evaluation:
    recipe: Recipe
    caution: float
    folds: Sequence[FoldResult]

    @property
    def unit(self) -> Unit:
        return unit_of(self.recipe)

    @property
    def confusion(self) -> Confusion:
        """Pooled over the folds; it holds the accuracy, and each gesture's precision and recall."""
        return Confusion.pooled([fold.confusion for fold in self.folds])

    @property
    def events(self) -> EventFigures:
        wearers: dict[str, EventTally] = defaultdict(EventTally)
        for fold in self.folds:
            wearers[fold.wearer] += fold.tally
        return event_figures(list(wearers.values()))

    @property
    def spread(self) -> dict[str, Spread]:
        return {
            "accuracy": Spread.of([fold.confusion.accuracy for fold in self.folds]),
            "f1": Spread.of([fold.tally.f1 for fold in self.folds]),
        }


def evaluate(
    folds: Sequence[Fold],
    recipe: Recipe,
    setup: Setup | None = None,
    caution: float = DEFAULT_CAUTION,
) -> Evaluation:
    """Train afresh for each fold, and replay its test side through the recognizer."""
    work = partial(_evaluate_fold, recipe, caution)
    return Evaluation(recipe, caution, run_folds(work, folds, setup or Setup(), "Folds"))


def _evaluate_fold(recipe: Recipe, caution: float, fold: Fold, training: TrainingSet) -> FoldResult:
    gestures, confusion = fold_gestures(fold), None
    if isinstance(recipe, PublishedRecipe):
        cutter = recipe.cutter(training)
        model = recipe.fit_cuts(cutter)
        assert isinstance(model.rule, PublishedRule)
        cuts = cutter.cut([trial.alone() for trial in fold.test])
        test = describe_test(cuts, model.rule.features, gestures)
        confusion = classify(model.rule.predictor, model.gestures, test, gestures)
    else:
        model = recipe.fit(training)
    tally = EventTally()
    for signal, span_s in fold.test:
        tally += score_events(signal, replay(model, signal, caution), model.frontend.kind, span_s)
    confusion = confusion or Confusion.of(tally.answers, gestures)
    return FoldResult(fold.name, fold.wearer, confusion, tally)
