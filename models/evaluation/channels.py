"""Finds the channels that can go, and measures the cost on repetitions that had no say in it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from emgd.models.classifiers.catalog import Grnn, Svm
from emgd.models.errors import ModelError
from emgd.models.evaluation.accuracy import Variant, score_variants
from emgd.models.evaluation.folds import Setup
from emgd.models.evaluation.redundancy import Redundancy, measure_activity, rank_channels
from emgd.models.evaluation.splits import Fold, check_distinct, sessions, split_repetitions
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.recipe import PublishedRecipe
from emgd.models.recipes.training_set import gesture_names
from emgd.models.repetitions import gesture_labels

_N_FOLDS = 3


class Removal(NamedTuple):
    """The cost of doing without some channels. Each dict is by classifier."""

    remove: tuple[int, ...]
    choice_accuracy: dict[str, float]
    """Cross-validated on the repetitions that the choice is made on."""
    accuracy: dict[str, float]
    """On the repetitions that were set aside."""
    training_cpu_s: dict[str, float]


class ChannelStudy(NamedTuple):
    recipe: Recipe
    tolerance: float
    """The accuracy that may be lost, in points."""
    redundancy: Redundancy
    removals: list[Removal]
    """Of nothing, and then of each candidate set."""
    n_tested: int
    """How many repetitions, segments or windows were set aside."""

    @property
    def recommended(self) -> Removal:
        """The largest set that costs no classifier more than the tolerance."""
        return [
            removal
            for removal in self.removals
            if all(
                removal.choice_accuracy[name] >= full - self.tolerance - 1e-9
                for name, full in self.removals[0].choice_accuracy.items()
            )
        ][-1]

    @property
    def keep(self) -> tuple[int, ...]:
        return _without(self.redundancy.channels, self.recommended.remove)


def study_channels(
    signals: Sequence[LabelledSignal],
    recipe: Recipe,
    setup: Setup | None = None,
    tolerance: float = 1.0,
) -> ChannelStudy:
    """Rank and choose on the first two thirds of each session's repetitions; test on the last."""
    setup, final = setup or Setup(), _set_aside(signals)
    # Flat channels, which training leaves out unasked, belong in the ranking.
    setup = setup._replace(channels=setup.channels or range(1, signals[0].n_channels + 1))
    training_sets = [setup.gather(fold.train) for fold in final]
    channels = training_sets[0].frontend.channels
    if len(channels) < 2:
        raise ModelError(
            f"{signals[0].name}: only one channel is in use, so none can go. Give recordings "
            "with two or more"
        )
    activities = [one for training in training_sets for one in measure_activity(training)]
    redundancy = rank_channels(activities, channels)

    recipes, sets = _with_second_opinion(recipe), [(), *redundancy.candidates]
    variants = [Variant(one, _without(channels, gone)) for gone in sets for one in recipes.values()]
    inner = [
        fold
        for outer in final
        for fold in split_repetitions(outer.train, _N_FOLDS, outer.wearer, outer.name)
    ]
    choosing = score_variants(variants, inner, setup, "Choosing")
    testing = score_variants(variants, final, setup, "Testing")
    removals = []
    for index, gone in enumerate(sets):
        places = {name: index * len(recipes) + offset for offset, name in enumerate(recipes)}
        removals.append(
            Removal(
                gone,
                {name: choosing[at].confusion.accuracy for name, at in places.items()},
                {name: testing[at].confusion.accuracy for name, at in places.items()},
                {name: testing[at].training_cpu_s for name, at in places.items()},
            )
        )
    return ChannelStudy(recipe, tolerance, redundancy, removals, testing[0].confusion.total)


def _set_aside(signals: Sequence[LabelledSignal]) -> list[Fold]:
    check_distinct(signals)
    final = []
    for name, wearer, together in sessions(signals):
        counts = Counter(label.name for signal in together for label in gesture_labels(signal))
        rarest = min(gesture_names(together), key=counts.__getitem__)
        if counts[rarest] < _N_FOLDS:
            raise ModelError(
                f"{name or together[0].name}: {rarest!r} has {counts[rarest]} of the {_N_FOLDS} "
                "repetitions that it takes to train, to choose channels and to test. Record more"
            )
        final.append(split_repetitions(together, _N_FOLDS, wearer, name)[-1])
    return final


def _with_second_opinion(recipe: Recipe) -> dict[str, Recipe]:
    """The recipe, and where it has a choice of classifier, the same with the paper's other one."""
    if not isinstance(recipe, PublishedRecipe):
        return {"default": recipe}
    other = Grnn() if isinstance(recipe.classifier, Svm) else Svm()
    return {
        recipe.classifier.name: recipe,
        other.name: msgspec.structs.replace(recipe, classifier=other),
    }


def _without(channels: tuple[int, ...], gone: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(channel for channel in channels if channel not in gone)
