"""Learns how strong the gestures are and how they come and go, and sets the gate by that."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from scipy.signal import lfilter

from emgd.models.labelled import Floats
from emgd.models.recipes.default.alignment import DOUBTFUL, Cue
from emgd.models.recipes.default.augmentation import States
from emgd.models.recipes.default.effort import Dynamics, EffortMeter
from emgd.models.recipes.default.examples import Stretch
from emgd.models.recipes.default.features import Pattern, RawPattern, amplitude, present_levels
from emgd.models.recipes.default.states import REST_STATE, Examples, gesture_of_state
from emgd.models.signal.segmenter import Gate

_GATE_WINDOW_S = 0.1
_SWITCH_ENERGY = 9.0  # the highest that opens the gate of a one-gesture model
_CLOSE_SHARE = 0.6  # of the energy that opens the gate
_RISE_S, _EARLY_S = 0.4, 0.6  # the parts of a repetition that give its rise and its effort
_DIP_SHARE = 0.2  # of the way from rest to a repetition's peak


def mean_levels(examples: Examples, pattern: Pattern, n_gestures: int) -> Floats:
    """(1 + n_gestures, n_channels) log power at rest, and in each gesture."""
    levels = present_levels(pattern, examples.patterns).astype(float)
    gestures = gesture_of_state(n_gestures)[examples.states]
    groups = [examples.states == REST_STATE, *(gestures == g for g in range(1, n_gestures + 1))]
    return np.array([np.median(levels[group], axis=0) for group in groups])


def dynamics_of_examples(
    examples: Examples, pattern: Pattern, n_gestures: int, step_s: float
) -> Dynamics:
    """As much as single steps can tell. Without their order, each gesture counts as held."""
    means = mean_levels(examples, pattern, n_gestures)
    cushion = 2 * float(np.median(np.exp(means[0]))) if isinstance(pattern, RawPattern) else 0.0
    efforts = np.log(np.exp(means) + cushion).mean(axis=1)
    amplitudes = amplitude(present_levels(pattern, examples.patterns).astype(float))
    gestures = gesture_of_state(n_gestures)[examples.states]
    rest = float(np.median(amplitudes[examples.states == REST_STATE]))
    full = [np.percentile(amplitudes[gestures == g], 95) for g in range(1, n_gestures + 1)]
    strongest, none = np.array([rest, *np.maximum(full, 1.5 * rest)]), np.zeros(n_gestures)
    return Dynamics(step_s, cushion, means, efforts, strongest, none, none, duration_s=3.0)


def fit_dynamics(
    stretches: Sequence[Stretch],
    states: Sequence[States],
    examples: Examples,
    pattern: Pattern,
    n_gestures: int,
    step_s: float,
) -> Dynamics:
    dynamics = dynamics_of_examples(examples, pattern, n_gestures, step_s)
    rest, rows = dynamics.amplitudes[0], []
    for stretch, own in zip(stretches, states, strict=True):
        efforts, rises, amplitudes = measure(pattern.powers(stretch.steps), dynamics)
        for gesture, first, stop in _repetitions(own, n_gestures):
            height = amplitudes[first:stop] - rest
            high = height >= min(_DIP_SHARE * np.percentile(height, 90), height.max())
            dip_s = (np.diff(np.flatnonzero(high)).max(initial=1) - 1) * step_s
            effort = np.median(efforts[first:stop][: max(round(_EARLY_S / step_s), 1)])
            rise = rises[first:stop][: max(round(_RISE_S / step_s), 1)].max()
            rows.append((gesture, effort, rise, dip_s, (stop - first) * step_s))
    table = np.array(rows)
    groups = [table[table[:, 0] == gesture] for gesture in range(1, n_gestures + 1)]
    return replace(
        dynamics,
        efforts=np.array([dynamics.efforts[0], *(np.median(own[:, 1]) for own in groups)]),
        rises=np.array([np.median(own[:, 2]) for own in groups]),
        dips_s=np.array([np.percentile(own[:, 3], 75) for own in groups]),
        duration_s=float(np.median(table[:, 4])),
    )


def measure(powers: Floats, dynamics: Dynamics) -> Floats:
    """Map (n_steps, n_channels) to effort, rise and amplitude (3, n_steps), as when running."""
    meter, found = EffortMeter(dynamics), np.empty((len(powers), 3))
    padded = np.concatenate([powers[:1]] * meter.n_steps + [powers])
    for step in range(len(powers)):
        meter.step(padded[step + 1 : step + 1 + meter.n_steps])
        found[step] = meter.effort, meter.effort - meter.background, meter.amplitude
    return found.T


def _repetitions(states: States, n_gestures: int) -> Iterator[Cue]:
    gestures = np.where(states == DOUBTFUL, 0, gesture_of_state(n_gestures)[states])
    edges = np.flatnonzero(np.diff(gestures, prepend=0, append=0)).tolist()
    for first, stop in itertools.pairwise(edges):
        if gestures[first]:
            yield Cue(int(gestures[first]), first, stop)


def fit_gate(
    stretches: Sequence[Stretch],
    states: Sequence[States],
    pattern: Pattern,
    dynamics: Dynamics,
    step_s: float,
) -> Gate:
    """Each channel counts by its rise over its own rest, so a noisy one cannot hide the others.

    The gate errs on the side of opening: the classifiers behind it know rest too.
    """
    if isinstance(pattern, RawPattern):
        baseline, floor = None, np.asarray(pattern.floor)
    else:
        baseline, floor = pattern.baseline, np.square(0.2 * pattern.floor)
    n_gestures, n_window = len(dynamics.rises), max(round(_GATE_WINDOW_S / step_s), 1)
    power = np.concatenate(
        [np.square(one.steps - (0 if baseline is None else baseline)).mean(1) for one in stretches]
    )
    power = lfilter(np.ones(n_window), n_window, power, axis=0)
    joined = np.concatenate(states)
    at_rest = power[joined == REST_STATE]
    rest = np.median(at_rest, axis=0) if len(at_rest) else np.exp(dynamics.means[0])
    weights = 1 / (rest + floor) / len(rest)

    energy = power @ weights
    gestures = np.where(joined == DOUBTFUL, 0, gesture_of_state(n_gestures)[joined])
    faint, usual = np.min(
        [np.percentile(energy[gestures == g], [10, 50]) for g in range(1, n_gestures + 1)], axis=0
    )
    # Rest is near 1. A clear switch must also take contractions far fainter than it was taught.
    between = min(np.sqrt(usual), _SWITCH_ENERGY if n_gestures == 1 else np.inf)
    level = max(float(min(0.7 * faint, between)), 1e-3)
    window_samples = n_window * pattern.step_samples
    return Gate(window_samples, level, _CLOSE_SHARE * level, weights, baseline=baseline)
