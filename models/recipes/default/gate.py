"""Sets the segmenter of the default recipe between rest and the faintest gesture."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from emgd.models.recipes.default.alignment import DOUBTFUL, States
from emgd.models.recipes.default.examples import Stretch
from emgd.models.recipes.default.features import Pattern, RawPattern
from emgd.models.recipes.default.states import REST_STATE, gesture_of_state
from emgd.models.signal.segmenter import Gate

_WINDOW_STEPS = 4
_CLOSE_SHARE = 0.6


def fit_gate(
    stretches: Sequence[Stretch], states: Sequence[States], pattern: Pattern, n_gestures: int
) -> Gate:
    """Each channel counts by its rise over its own rest, so a noisy one cannot hide the others.

    The gate errs on the side of opening: the classifier behind it knows rest too.
    """
    if isinstance(pattern, RawPattern):
        baseline, floor = None, np.asarray(pattern.floor)
    else:
        baseline, floor = pattern.baseline, np.square(0.2 * pattern.floor)
    power = np.concatenate(
        [np.square(one.steps - (0 if baseline is None else baseline)).mean(1) for one in stretches]
    )
    power = lfilter(np.ones(_WINDOW_STEPS), _WINDOW_STEPS, power, axis=0)
    joined = np.concatenate(states)
    at_rest = power[joined == REST_STATE]
    rest = np.median(at_rest, axis=0) if len(at_rest) else np.percentile(power, 2, axis=0)
    weights = 1 / (rest + floor) / len(rest)

    energy = power @ weights
    gestures = np.where(joined == DOUBTFUL, 0, gesture_of_state(n_gestures)[joined])
    faint, usual = np.min(
        [np.percentile(energy[gestures == g], [10, 50]) for g in range(1, n_gestures + 1)], axis=0
    )
    level = max(float(min(0.7 * faint, np.sqrt(usual))), 1e-3)  # rest is near 1
    window_samples = _WINDOW_STEPS * pattern.step_samples
    return Gate(window_samples, level, _CLOSE_SHARE * level, weights, baseline=baseline)
