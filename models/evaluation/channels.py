"""Finds the channels that can go, after Sun and others, 2020, and measures what that costs."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.classifiers.catalog import Grnn, Svm
from emgd.models.errors import ModelError
from emgd.models.evaluation.evaluate import RecipeVariant, Setup, score_variants
from emgd.models.evaluation.events import TOLERANCE_S
from emgd.models.evaluation.splits import (
    Fold,
    check_distinct,
    count_repetitions,
    divide_clips,
    sessions,
    split_repetitions,
)
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.recipe import Filters, PublishedRecipe
from emgd.models.recipes.published.segmenters import Filtered
from emgd.models.recipes.training_set import TrainingSet, gesture_names
from emgd.models.repetitions import entity

_REST_WINDOW_S = 0.1
_FEWEST_REST_WINDOWS = 5
_N_FOLDS = 3


class Activity(NamedTuple):
    """One gesture performed."""

    wearer: str
    recording: str
    turn: int
    """Which repetition of its gesture it is in its session."""
    energies: Floats
    """(n_channels,), each relative to that channel at rest."""


class Redundancy(NamedTuple):
    channels: tuple[int, ...]
    """Those ranked, counted from 1."""
    counts: list[list[int]]
    """The heat map: for each channel, how often it took each level, from the quietest up."""
    weights: list[float]
    """Each channel's mean weight; the higher, the more redundant."""
    rounds_by: str
    """What was left out in turn: wearer, recording or repetition."""
    candidates: list[tuple[int, ...]]
    """Nested sets, from the smallest."""

    @property
    def ranking(self) -> list[int]:
        """The channels, the most redundant first."""
        return [self.channels[index] for index in _by_weight(np.array(self.weights))]


def measure_activity(session: TrainingSet) -> list[Activity]:
    """Every gesture of one session, set against that session's rest."""
    sections = Filters().sections(session.frontend)
    recordings = [Filtered(one, session.filtered(one, sections)) for one in session.signals]
    rest = _rest_energies(recordings)
    # A channel that is flat at rest is set against the others' rest, and never against 0.
    rest = np.where(rest > 1e-9 * rest.max(), rest, rest.max() or 1.0)
    activities, turns = [], Counter[str]()
    for recording in recordings:
        signal = recording.signal
        for name, (first, stop), _ in recording.repetitions():
            energies = np.square(recording.samples[first:stop]).sum(0) / max(stop - first - 1, 1)
            activities.append(
                Activity(entity(signal, "sub"), signal.name, turns[name], energies / rest)
            )
            turns[name] += 1
    return activities


def rank_channels(activities: Sequence[Activity], channels: tuple[int, ...]) -> Redundancy:
    """A candidate set holds the channels that are among the k most redundant in every round."""
    n_channels = len(channels)
    energies = np.array([activity.energies for activity in activities])
    levels = energies.argsort(axis=1, kind="stable").argsort(axis=1)
    coefficients = np.arange(n_channels, 0, -1)
    weights = (coefficients / coefficients.sum())[levels]

    groupings = {
        "wearer": np.array([activity.wearer for activity in activities]),
        "recording": np.array([activity.recording for activity in activities]),
        "repetition": np.array([activity.turn for activity in activities]),
    }
    rounds_by, groups = next(
        ((name, groups) for name, groups in groupings.items() if len(set(groups)) > 1),
        ("repetition", np.arange(len(activities))),
    )
    orders = [_by_weight(weights[groups != left_out].mean(axis=0)) for left_out in set(groups)]
    worst_place = np.max([order.argsort() for order in orders], axis=0)
    candidates = [
        tuple(np.array(channels)[worst_place <= place].tolist())
        for place in np.unique(worst_place)[:-1]
    ]
    counts = [np.bincount(own, minlength=n_channels).tolist() for own in levels.T]
    return Redundancy(channels, counts, weights.mean(axis=0).tolist(), rounds_by, candidates)


def _by_weight(weights: Floats) -> NDArray[np.intp]:
    return np.argsort(-weights.round(12), kind="stable")


def _rest_energies(recordings: Sequence[Filtered]) -> Floats:
    """Each channel's median energy away from labels; with no such time, at the quietest times."""
    energies, is_rest = [], []
    for signal, samples in recordings:
        n_window = max(round(_REST_WINDOW_S * signal.rate_hz), 1)
        for first, stop in signal.unbroken_spans():
            n_windows = (stop - first) // n_window
            squares = np.square(samples[first : first + n_windows * n_window])
            energies.append(squares.reshape(n_windows, n_window, samples.shape[1]).mean(axis=1))
            times_s = (first + n_window * (np.arange(n_windows) + 0.5)) / signal.rate_hz
            is_rest.append(np.ones(n_windows, bool))
            for _, onset_s, duration_s in signal.labels:
                since_s = times_s - onset_s
                is_rest[-1] &= (since_s < -TOLERANCE_S) | (since_s > duration_s + TOLERANCE_S)
    windows, resting = np.concatenate(energies), np.concatenate(is_rest)
    if resting.sum() < _FEWEST_REST_WINDOWS:
        resting = windows.sum(axis=1) <= np.percentile(windows.sum(axis=1), 5)
    return np.asarray(np.median(windows[resting], axis=0))


def listed(channels: Sequence[int]) -> str:
    """Sorted channels in short, such as ``1-3,7``; or ``none``."""
    runs = itertools.groupby(enumerate(channels), lambda pair: pair[1] - pair[0])
    groups = [[str(channel) for _, channel in run] for _, run in runs]
    words = (f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run) for run in groups)
    return ",".join(words) or "none"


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
    divided: tuple[str, ...] = ()
    """Gestures that were tested on a part of a clip that training had another part of."""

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
    variants = [
        RecipeVariant(one, _without(channels, gone)) for gone in sets for one in recipes.values()
    ]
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
    divided = tuple(sorted({name for fold in final for name in fold.divided}))
    return ChannelStudy(
        recipe, tolerance, redundancy, removals, testing[0].confusion.total, divided
    )


def _set_aside(signals: Sequence[LabelledSignal]) -> list[Fold]:
    check_distinct(signals)
    final = []
    for name, wearer, together in sessions(signals):
        parts, divided = divide_clips(together, _N_FOLDS, _N_FOLDS)
        counts = count_repetitions(parts)
        rarest = min(gesture_names(together), key=counts.__getitem__)
        if counts[rarest] < _N_FOLDS:
            raise ModelError(
                f"{name or together[0].name}: {rarest!r} has {counts[rarest]} of the {_N_FOLDS} "
                "repetitions that it takes to train, to choose channels and to test. Record more"
            )
        final.append(replace(split_repetitions(parts, _N_FOLDS, wearer, name)[-1], divided=divided))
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
