"""Fits the default rule to examples."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from emgd.models.classifiers.familiarity import Familiarity
from emgd.models.classifiers.forest import Forest
from emgd.models.features.patterns import Pattern, RawPattern, amplitude
from emgd.models.labelled import Floats
from emgd.models.recipes.tracking.augmentation import Variation, draw, turned
from emgd.models.recipes.tracking.examples import remember
from emgd.models.rules.states import REST_STATE, count_states, membership, other_state
from emgd.models.rules.tracking import Examples, TrackingRule

_FEWEST_IN_A_RING = 6
_FOREST_DRAWS, _TREES, _TREE_DEPTH = 12_000, 40, 18
_FAMILIARITY_DRAWS = 6000


def fit_rule(
    examples: Examples, todays: Examples, pattern: Pattern, n_gestures: int, turn: float
) -> TrackingRule:
    """``todays`` are the examples that show the present effort; in training, all of them."""
    rng = np.random.default_rng(0)
    n_channels, n_states = examples.patterns.shape[2], count_states(n_gestures)
    if n_channels == 1:  # its level is all that tells gestures apart
        variation = Variation(0.25)
    else:
        contact = 0.25 if isinstance(pattern, RawPattern) else 0.7
        variation = Variation(0.8, contact, turn if n_channels >= _FEWEST_IN_A_RING else 0.0)
    shares = np.bincount(examples.states, examples.weights, n_states).clip(0.2 / n_states)
    return TrackingRule(
        pattern,
        _fit_forest(examples, pattern, variation, n_states, rng),
        _fit_familiarity(examples, pattern, variation, n_gestures, rng),
        shares,
        _full_amplitudes(todays, n_gestures),
        remember(examples),
        turn,
    )


def _fit_forest(
    examples: Examples,
    pattern: Pattern,
    variation: Variation,
    n_states: int,
    rng: np.random.Generator,
) -> Forest:
    patterns, states = draw(examples, pattern.n_level_rows, variation, _FOREST_DRAWS, rng)
    trees = ExtraTreesClassifier(_TREES, max_depth=_TREE_DEPTH, min_samples_leaf=3, random_state=0)
    return Forest.of(trees.fit(pattern.inputs(patterns), states), n_states)


def _fit_familiarity(
    examples: Examples,
    pattern: Pattern,
    variation: Variation,
    n_gestures: int,
    rng: np.random.Generator,
) -> Familiarity:
    """A gesture stays familiar at any effort and on a slightly turned band, and no further."""
    is_gesture = (examples.states != REST_STATE) & (examples.states != other_state(n_gestures))
    weights = examples.weights * is_gesture
    gestures = Examples(examples.patterns, examples.states, weights / weights.sum())
    patterns, states = draw(gestures, pattern.n_level_rows, Variation(1.5), _FAMILIARITY_DRAWS, rng)
    seen, states = np.unique(states, return_inverse=True)
    means = np.stack([patterns[states == k].mean(axis=0) for k in range(len(seen))])
    apart = (patterns - means[states]).reshape(len(states), -1).astype(float)
    covariance = apart.T @ apart / len(apart)
    covariance = 0.9 * covariance + np.diag(0.1 * np.diag(covariance) + 1e-4)
    whitening = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)
    distances = np.square(apart @ whitening).sum(axis=1)
    usual = np.maximum([np.median(distances[states == k]) for k in range(len(seen))], 1e-3)
    turns = [-1.0, -0.5, 0.0, 0.5, 1.0] if variation.turn else [0.0]
    prototypes = np.concatenate([turned(means, np.full(len(means), turn)) for turn in turns])
    flat = prototypes.reshape(len(prototypes), -1)
    return Familiarity(whitening, flat @ whitening, np.tile(usual, len(turns)))


def _full_amplitudes(examples: Examples, n_gestures: int) -> Floats:
    """Rest's usual amplitude, and for each gesture that of its stronger moments."""
    amplitudes = amplitude(examples.patterns.astype(float))
    gestures = membership(n_gestures).argmax(axis=1)[examples.states]
    at_rest = amplitudes[examples.states == REST_STATE]
    rest = float(np.median(at_rest) if len(at_rest) else amplitudes.min())
    full = [np.percentile(amplitudes[gestures == g], 95) for g in range(1, n_gestures + 1)]
    return np.array([rest, *np.maximum(full, 1.5 * rest)])
