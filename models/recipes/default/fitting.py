"""Fits the forest, the network and the prototypes to examples."""

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier

from emgd.models.labelled import Floats
from emgd.models.recipes.default.augmentation import States, turned
from emgd.models.recipes.default.classifiers import Forest, Network, Prototypes
from emgd.models.recipes.default.features import Pattern
from emgd.models.recipes.default.rings import Rings
from emgd.models.recipes.default.states import Examples, gesture_of_state

Inputs = NDArray[np.float32]

# The work grows with the number of states, up to a limit.
_DRAWS_A_STATE, _MOST_DRAWS, _N_TREES, _TREE_DEPTH = 800, 12_000, 32, 16
_BATCHES_A_STATE, _MOST_BATCHES, _BATCH_SIZE, _N_HIDDEN = 60, 900, 256, 128
_LEARNING_RATE, _WARM_UP_BATCHES, _WEIGHT_DECAY = 6e-3, 30, 0.05
_MIXED_SHARE = 0.6  # of the examples; mixup keeps the network unsure between two gestures
_NOISE_ROWS = 4096  # drawn once, since fresh noise would take longer than the learning

# Standard deviations of log power that a prototype allows beyond those seen.
_EFFORT, _CONTACT = 1.5, 0.1
_SHRINKAGE = 0.1
_N_FOLDS = 4
_TURNS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # in electrodes


def fit_forest(inputs: Inputs, states: States, n_states: int) -> Forest:
    """From the first draws alone: a forest is unsure of unknown movements without being taught."""
    n_draws = min(_DRAWS_A_STATE * n_states, _MOST_DRAWS)
    trees = ExtraTreesClassifier(
        _N_TREES, max_depth=_TREE_DEPTH, min_samples_leaf=3, random_state=0
    )
    return Forest.of(trees.fit(np.asfortranarray(inputs[:n_draws]), states[:n_draws]), n_states)


def fit_network(inputs: Inputs, states: States, n_states: int, noise: float) -> Network:
    """AdamW on the cross-entropy, with mixup and with ``noise`` on the standardized inputs.

    scikit-learn's perceptron takes no mixed targets, and is several times slower.
    """
    rng, n_inputs = np.random.default_rng(0), inputs.shape[1]
    centre, spread = inputs.mean(axis=0, dtype=float), inputs.std(axis=0) + 1e-3
    inputs, targets = ((inputs - centre) / spread).astype("f4"), np.eye(n_states, dtype="f4")
    noises = noise * rng.standard_normal((_NOISE_ROWS + _BATCH_SIZE, n_inputs), dtype="f4")
    shapes = [(n_inputs, _N_HIDDEN), (1, _N_HIDDEN), (_N_HIDDEN, n_states), (1, n_states)]
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    flat, gradient, mean, square = np.zeros((4, ends[-1]), "f4")
    (w1, b1, w2, b2), (dw1, db1, dw2, db2) = (
        [part.reshape(shape) for part, shape in zip(np.split(row, ends), shapes, strict=False)]
        for row in (flat, gradient)
    )
    for weights in (w1, w2):
        weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)
    n_batches = min(_BATCHES_A_STATE * n_states, _MOST_BATCHES)
    for n_done in range(1, n_batches + 1):
        batch, at = rng.integers(len(inputs), size=_BATCH_SIZE), rng.integers(_NOISE_ROWS)
        mix, chance = rng.random((2, _BATCH_SIZE, 1), dtype="f4")
        mix *= (chance < _MIXED_SHARE) / 2
        x, y = (own + mix * (own[::-1] - own) for own in (inputs[batch], targets[states[batch]]))
        x += noises[at : at + _BATCH_SIZE]
        hidden = np.maximum(x @ w1 + b1, 0)
        scores = hidden @ w2 + b2
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        error = (odds / odds.sum(axis=1, keepdims=True) - y) / _BATCH_SIZE
        dw2[:], db2[:] = hidden.T @ error, error.sum(axis=0)
        error = (error @ w2.T) * (hidden > 0)
        dw1[:], db1[:] = x.T @ error, error.sum(axis=0)
        rate = _LEARNING_RATE * min(n_done / _WARM_UP_BATCHES, 1 - n_done / (n_batches + 1))
        gradient += 1e-12  # or a dead unit's moments fade into denormal numbers, which are slow
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient * gradient - square)
        flat *= 1 - rate * _WEIGHT_DECAY
        flat -= rate * (1 - 0.99**n_done) ** 0.5 * mean / (np.sqrt(square) + 1e-8)
    return Network(w1 / spread[:, None], b1[0].copy(), w2.copy(), b2[0].copy(), centre)


def fit_prototypes(
    examples: Examples, pattern: Pattern, n_gestures: int, rings: Rings
) -> Prototypes:
    """A gesture stays near its prototypes at any effort and on a slightly turned band.

    The usual distance is measured on held-out stretches. A short calibration lies much nearer to
    its own mean than the next repetition will.
    """
    is_gesture = gesture_of_state(n_gestures)[examples.states] > 0
    patterns = examples.patterns[is_gesture, pattern.n_context_rows :]
    weights = examples.weights[is_gesture]
    seen, states = np.unique(examples.states[is_gesture], return_inverse=True)
    features, members = patterns.reshape(len(patterns), -1), np.eye(states.max() + 1)[states]
    is_level = np.arange(patterns.shape[1]) < pattern.n_level_rows - pattern.n_context_rows
    gains = _EFFORT**2 + _CONTACT**2 * np.eye(patterns.shape[2])
    allowed = np.kron(np.outer(is_level, is_level), gains)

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
    turns = _TURNS if rings else (0.0,)
    shaped = means.reshape(-1, *patterns.shape[1:]).astype(np.float32)
    prototypes = np.stack([turned(shaped, rings, np.full(len(means), t)) for t in turns], axis=1)
    # Each gesture's onset and hold. One that is over before its hold has its onset twice.
    own = np.arange(1, n_gestures + 1)[:, None] + np.array([0, n_gestures])
    pairs = np.searchsorted(seen, np.where(np.isin(own, seen), own, own[:, ::-1]))
    return Prototypes(
        whitening,
        prototypes[pairs].reshape(n_gestures, -1, len(whitening)) @ whitening,
        usual[pairs].repeat(len(turns), axis=1),
    )
