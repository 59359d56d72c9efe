"""Fits the default rule to examples."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from emgd.models.labelled import Floats
from emgd.models.recipes.default.augmentation import Variation, draw
from emgd.models.recipes.default.examples import remember
from emgd.models.recipes.default.features import Pattern, RawPattern, amplitude
from emgd.models.recipes.default.forest import Forest
from emgd.models.recipes.default.prototypes import fit_familiarity
from emgd.models.recipes.default.rule import Examples, TrackingRule
from emgd.models.recipes.default.states import REST_STATE, count_states, gesture_of_state

_FEWEST_IN_A_RING = 6
_FOREST_DRAWS, _TREES, _TREE_DEPTH = 12_000, 40, 18


def fit_rule(
    examples: Examples, todays: Examples, pattern: Pattern, n_gestures: int, turn: float
) -> TrackingRule:
    """``todays`` are the examples that show the present effort; in training, all of them."""
    n_channels, n_states = examples.patterns.shape[2], count_states(n_gestures)
    if n_channels == 1:  # its level is all that tells gestures apart
        variation = Variation(0.25)
    else:
        contact = 0.25 if isinstance(pattern, RawPattern) else 0.7
        variation = Variation(0.8, contact, turn if n_channels >= _FEWEST_IN_A_RING else 0.0)
    shares = np.bincount(examples.states, examples.weights, n_states).clip(0.2 / n_states)
    patterns, states = draw(examples, pattern.n_level_rows, variation, _FOREST_DRAWS)
    trees = ExtraTreesClassifier(_TREES, max_depth=_TREE_DEPTH, min_samples_leaf=3, random_state=0)
    return TrackingRule(
        pattern,
        Forest.of(trees.fit(pattern.inputs(patterns), states), n_states),
        fit_familiarity(examples, pattern.n_level_rows, n_gestures, is_ring=variation.turn > 0),
        shares,
        _full_amplitudes(todays, n_gestures),
        remember(examples),
        turn,
    )


def _full_amplitudes(examples: Examples, n_gestures: int) -> Floats:
    """Rest's usual amplitude, and for each gesture that of its stronger moments."""
    amplitudes = amplitude(examples.patterns.astype(float))
    gestures = gesture_of_state(n_gestures)[examples.states]
    at_rest = amplitudes[examples.states == REST_STATE]
    rest = float(np.median(at_rest) if len(at_rest) else amplitudes.min())
    full = [np.percentile(amplitudes[gestures == g], 95) for g in range(1, n_gestures + 1)]
    return np.array([rest, *np.maximum(full, 1.5 * rest)])
