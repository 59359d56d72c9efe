"""Learns what the trained gestures look like, so that any other movement can be refused."""

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import Floats
from emgd.models.recipes.default.augmentation import turned
from emgd.models.recipes.default.familiarity import Familiarity
from emgd.models.recipes.default.rule import Examples
from emgd.models.recipes.default.states import gesture_of_state

_EFFORT, _CONTACT = 1.5, 0.1  # spreads of log power that are allowed beyond those seen
_SHRINKAGE = 0.1
_N_FOLDS = 4
_TURNS = (-1.0, -0.5, 0.0, 0.5, 1.0)


def fit_familiarity(
    examples: Examples, n_level_rows: int, n_gestures: int, is_ring: bool
) -> Familiarity:
    """A gesture stays familiar at any effort and on a slightly turned band, and no further.

    The usual distance is measured on held-out stretches. A short calibration lies much nearer to
    its own mean than the next repetition will.
    """
    is_gesture = gesture_of_state(n_gestures)[examples.states] > 0
    patterns, weights = examples.patterns[is_gesture], examples.weights[is_gesture]
    seen, states = np.unique(examples.states[is_gesture], return_inverse=True)
    features, members = patterns.reshape(len(patterns), -1), np.eye(states.max() + 1)[states]
    allowed = _gain_covariance(patterns.shape[1], patterns.shape[2], n_level_rows)

    def fit(is_used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        shares = members * np.where(is_used, weights, 1e-9 * weights)[:, None]
        means = (shares / shares.sum(axis=0)).T @ features
        apart = (features - means[states]) * np.sqrt(shares.sum(axis=1) / shares.sum())[:, None]
        covariance = apart.T @ apart + allowed
        covariance += np.diag(_SHRINKAGE * np.diag(covariance) + 1e-4)
        return means, np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)

    # Examples are in time order, so each fold is an unbroken part of each state.
    progress = np.vecdot(members.cumsum(axis=0) - 1, members / members.sum(axis=0))
    folds, distances = (progress * _N_FOLDS).astype(int), np.empty(len(states))
    for fold in np.unique(folds):
        is_out = folds == fold
        means, whitening = fit(~is_out)
        distances[is_out] = np.square((features[is_out] - means[states[is_out]]) @ whitening).sum(1)
    usual = np.maximum([np.median(distances[own > 0]) for own in members.T], 1e-3)

    means, whitening = fit(np.ones(len(states), bool))
    turns = _TURNS if is_ring else (0.0,)
    shaped = means.reshape(-1, *patterns.shape[1:]).astype(np.float32)
    prototypes = np.stack([turned(shaped, np.full(len(means), turn)) for turn in turns], axis=1)
    # Each gesture's onset and hold. One that is over before its hold has its onset twice.
    own = np.arange(1, n_gestures + 1)[:, None] + np.array([0, n_gestures])
    pairs = np.searchsorted(seen, np.where(np.isin(own, seen), own, own[:, ::-1]))
    return Familiarity(
        whitening,
        prototypes[pairs].reshape(n_gestures, -1, len(whitening)) @ whitening,
        usual[pairs].repeat(len(turns), axis=1),
    )


def _gain_covariance(n_rows: int, n_channels: int, n_level_rows: int) -> Floats:
    """Of a flattened pattern, under changes of all channels' gain and of each one's."""
    is_level = np.arange(n_rows) < n_level_rows
    gains = _EFFORT**2 + _CONTACT**2 * np.eye(n_channels)
    return np.asarray(np.kron(np.outer(is_level, is_level), gains), dtype=np.float64)
