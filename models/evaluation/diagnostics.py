"""The signal, events and features of a test, for a report's figures."""

from typing import NamedTuple

import numpy as np

from emgd.models.evaluation.evaluate import Setup, fold_gestures
from emgd.models.evaluation.splits import Fold, cut
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.model import Model
from emgd.models.recipes.catalog import Recipe
from emgd.models.recipes.published.features import Column
from emgd.models.recipes.published.predictor import (
    FeatureTable,
    fit_projection,
    gesture_correlations,
    standardised,
)
from emgd.models.recipes.published.recipe import PublishedRecipe, ThumbRecipe, describe
from emgd.models.recipes.published.segmenters import FiveThresholds, Runs, open_runs
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.recognizer import Event, replay
from emgd.models.repetitions import gesture_labels
from emgd.models.signal.segmenter import Gate, Segmenter

_TRACE_S = 45.0
_TRACE_LEAD_S = 4.0
_MOST_POINTS = 1500
_COMMON_FEATURES = ThumbRecipe(
    segmenter=FiveThresholds(at_labels=True), features=("mav", "rms", "wl", "zc", "ssc")
)


class Trace(NamedTuple):
    """A stretch of the test side, as the recognizer saw it."""

    signal: LabelledSignal
    channels: tuple[int, ...]
    filtered: Floats
    """(n_samples, n_channels)"""
    energy: Floats
    gate: Gate
    segments: Runs
    events: list[Event]


class FeatureView(NamedTuple):
    """Correlations on the training side; and both sides on its first two principal components."""

    is_own: bool
    """False if common features stand in, for a recipe whose own are not exchangeable."""
    with_gesture: dict[str, float]
    dropped: tuple[str, ...]
    between: Floats
    """(n_features, n_features), averaged over channels; of a lone feature, channel by channel."""
    gestures: tuple[str, ...]
    train: FeatureTable
    test: FeatureTable | None
    """Their ``features`` are (n_examples, 2)."""


def trace_fold(fold: Fold, recipe: Recipe, setup: Setup, caution: float) -> Trace:
    model = recipe.fit(setup.gather(fold.train))
    # The trial with the most gestures shows the most.
    whole, (from_s, _) = max(fold.test, key=lambda trial: len(gesture_labels(trial.alone())))
    onset_s = next((x.onset_s for x in gesture_labels(whole) if x.end_s > from_s), from_s)
    return trace_from(model, whole, list(replay(model, whole, caution, locked=False)), onset_s)


def trace_from(model: Model, whole: LabelledSignal, events: list[Event], from_s: float) -> Trace:
    """The stretch that begins a little before ``from_s``, given the events of the whole."""
    first = max(round((from_s - _TRACE_LEAD_S) * whole.rate_hz), 0)
    begin_s = first / whole.rate_hz
    signal = cut(whole, begin_s, begin_s + _TRACE_S, as_context=True)
    filtered = TrainingSet([signal], (), model.frontend).filtered(signal, model.filter_sections)
    energy, is_open = Segmenter(model.gate).process(filtered)
    # The last sample releases what is held, which says nothing about the recipe.
    events = [
        event._replace(sample=event.sample - first, onset_sample=event.onset_sample - first)
        for event in events
        if 0 <= event.sample - first < len(filtered) - 1
    ]
    channels = model.frontend.channels
    return Trace(signal, channels, filtered, energy, model.gate, open_runs(is_open), events)


def view_features(fold: Fold, recipe: Recipe, setup: Setup) -> FeatureView:
    training = setup.gather(fold.train)
    describer = recipe if isinstance(recipe, PublishedRecipe) else _COMMON_FEATURES
    cutter, features = describer.cutter(training), describer.feature_set(training.frontend)
    gestures = fold_gestures(fold)
    train = describe(cutter.training_cuts, features, gestures).thinned(describer.max_examples)
    projection = fit_projection(train, describer.drop_features, n_components=2)

    if len({column.value for column in train.columns}) == 1:
        channels = training.frontend.channels
        apart = [Column(f"{value} {channels[place]}", 0) for value, place in train.columns]
        train = train._replace(columns=apart)

    def projected(examples: FeatureTable) -> FeatureTable:
        shown = examples.thinned(_MOST_POINTS)
        points = projection.apply(shown.features)
        return shown._replace(features=np.pad(points, ((0, 0), (0, 2 - points.shape[1]))))

    cuts = cutter.cut([trial.alone() for trial in fold.test])
    test = projected(describe(cuts, features, gestures)) if cuts else None
    return FeatureView(
        describer is recipe,
        gesture_correlations(train),
        projection.dropped,
        _between_features(train),
        gestures,
        projected(train),
        test,
    )


def _between_features(examples: FeatureTable) -> Floats:
    z, place = standardised(examples.features), {c: i for i, c in enumerate(examples.columns)}
    values = dict.fromkeys(column.value for column in examples.columns)
    per_channel = []
    for channel in {column.channel for column in examples.columns}:
        # A feature of the whole segment has a single column, which serves every channel.
        own = z[:, [place.get(Column(v, channel), place[Column(v, 0)]) for v in values]]
        per_channel.append(own.T @ own / len(own))
    return np.asarray(np.mean(per_channel, axis=0))
