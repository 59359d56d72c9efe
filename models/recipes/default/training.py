"""Trains and adapts a model of the default recipe."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.stats import rankdata

from emgd.models.errors import ModelError
from emgd.models.labelled import IGNORE, Floats
from emgd.models.model import Model
from emgd.models.recipes.default.alignment import find_states
from emgd.models.recipes.default.augmentation import States, draw, moved
from emgd.models.recipes.default.effort import Dynamics
from emgd.models.recipes.default.examples import (
    Stretch,
    blend,
    context_steps,
    cut_stretches,
    fit_pattern,
    remember,
    take_examples,
)
from emgd.models.recipes.default.features import STEP_S, Pattern, RawPattern, present_levels
from emgd.models.recipes.default.fitting import fit_forest, fit_network, fit_prototypes
from emgd.models.recipes.default.format_1 import TrackingRule
from emgd.models.recipes.default.levels import (
    dynamics_of_examples,
    fit_dynamics,
    fit_gate,
    mean_levels,
)
from emgd.models.recipes.default.rings import Rings, find_rings, moved_columns, placements
from emgd.models.recipes.default.rule import DefaultRule
from emgd.models.recipes.default.states import REST_STATE, Examples, count_states, other_state
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.signal.filters import band_pass, comb
from emgd.models.signal.imputation import Imputation, fit_imputation

MOST_CHANNELS = 128
_SHORTEST_S = 0.1  # of each gesture, in all
_N_DRAWS = 24_000
_RAW_NOISE, _ENVELOPE_NOISE = 0.4, 0.1  # on the network's inputs, in their standard deviations
_IMPUTATION_STEPS = 4000
_RIPPLE_BAND_HZ = (5.0, 40.0)
_SLOWEST_RIPPLE_HZ = 40.0
_CLEAR_LEVEL = 0.93  # the area under the ROC curve at which an envelope's level needs no help
_MADE_UP_REST_DROP = 3.0  # in log power
_BETTER_FIT = 0.6  # a placement must bring the old means this much nearer to today's
_IGNORE_SHARE = 0.2  # of the weight, for new movement to ignore


class _Memory(NamedTuple):
    """What a model keeps to adapt from."""

    pattern: Pattern
    examples: Examples
    dynamics: Dynamics
    rings: Rings
    turn: float


def fit_model(training: TrainingSet, turn: float) -> Model:
    frontend = training.frontend
    if len(frontend.channels) > MOST_CHANNELS:
        raise ModelError(
            f"{training.names}: {len(frontend.channels)} channels are more than the default "
            f"recipe's limit of {MOST_CHANNELS}. Choose some with `channels`"
        )
    rate_hz, is_raw = frontend.rate_hz, frontend.kind == "raw"
    step_samples = max(round(STEP_S * rate_hz), 1)
    sections = comb(rate_hz, frontend.mains_hz, n_harmonics=3)
    if is_raw:
        sections = np.vstack([band_pass(rate_hz, 20, 450 if rate_hz >= 1000 else None), sections])
    stretches = _cut(training, sections, step_samples)
    if not is_raw and rate_hz >= _SLOWEST_RIPPLE_HZ:
        # A faint hobby sensor's level barely rises, or even dips, but it ripples.
        ripple_sections = np.vstack([band_pass(rate_hz, *_RIPPLE_BAND_HZ), sections])
        if (by_level := _separation(stretches, is_ripple=False)) < _CLEAR_LEVEL:
            ripples = cut_stretches(training, ripple_sections, step_samples)
            if 1 - _separation(ripples, is_ripple=True) < 0.8 * (1 - by_level):
                sections, stretches, is_raw = ripple_sections, ripples, True
    pattern = fit_pattern(stretches, is_raw, step_samples / rate_hz)
    return _fit(training, sections, stretches, pattern, turn, None)


def adapt_model(model: Model, today: TrainingSet) -> Model:
    """Refit with the model's own examples, which make up for how few today's are."""
    old, sections = _memory_of(model), model.filter_sections
    if any(label.name != IGNORE for signal in today.signals for label in signal.labels):
        frontend = today.frontend
        if frontend.mains_hz != model.frontend.mains_hz:  # hum that the model did not know
            sections = np.vstack([sections, comb(model.rate_hz, frontend.mains_hz, n_harmonics=3)])
        stretches = _cut(today, sections, model.step_samples)
        return _fit(today, sections, stretches, old.pattern, old.turn, old)
    stretches = cut_stretches(today, sections, model.step_samples)
    if not stretches:
        raise ModelError(f"{today.names}: there is almost no signal. Record a minute or more")
    states = [np.full(len(one.steps), other_state(len(model.gestures))) for one in stretches]
    examples = blend(old.examples, take_examples(stretches, states, old.pattern), _IGNORE_SHARE)
    return replace(model, rule=_fit_rule(examples, old.pattern, old.dynamics, old.rings, old.turn))


def _cut(training: TrainingSet, sections: Floats, step_samples: int) -> list[Stretch]:
    stretches = cut_stretches(training, sections, step_samples)
    n_steps = [(name, stop - first) for one in stretches for name, first, stop in one.labels]
    _check_enough(training, n_steps, step_samples)
    return stretches


def _fit(
    training: TrainingSet,
    sections: Floats,
    stretches: Sequence[Stretch],
    pattern: Pattern,
    turn: float,
    old: _Memory | None,
) -> Model:
    frontend, gestures, step_samples = training.frontend, training.gestures, pattern.step_samples
    step_s, n_gestures = step_samples / frontend.rate_hz, len(gestures)
    timelines = [one.timeline(pattern, gestures, step_s) for one in stretches]
    states = find_states(timelines, n_gestures)
    _check_enough(training, _steps_of_each(gestures, states), step_samples)
    examples = take_examples(stretches, states, pattern)
    if REST_STATE not in examples.states:
        examples = _with_made_up_rest(examples, pattern)
    dynamics = fit_dynamics(stretches, states, examples, pattern, n_gestures, step_s)
    if old:
        rings = old.rings
        examples = blend(_placed_as(old, dynamics.means), examples, 0.5)
    else:
        changes = [line.levels[3:] - line.levels[:-3] for line in timelines]
        rings = find_rings(np.concatenate(changes)) if turn else ()
    rule = _fit_rule(examples, pattern, dynamics, rings, turn)
    gate = fit_gate(stretches, states, pattern, dynamics, step_s)
    can_impute = frontend.kind == "raw" and len(frontend.channels) > 1
    imputation = _imputation(stretches) if can_impute else None
    return Model("default", gestures, frontend, step_samples, sections, gate, rule, imputation)


def _fit_rule(
    examples: Examples, pattern: Pattern, dynamics: Dynamics, rings: Rings, turn: float
) -> DefaultRule:
    n_gestures = len(dynamics.rises)
    patterns, states = draw(examples, pattern, n_gestures, rings, turn, _N_DRAWS)
    inputs, n_states = pattern.inputs(patterns), count_states(n_gestures)
    noise = _RAW_NOISE if isinstance(pattern, RawPattern) else _ENVELOPE_NOISE
    return DefaultRule(
        pattern,
        fit_forest(inputs, states, n_states),
        fit_network(inputs, states, n_states, noise),
        fit_prototypes(examples, pattern, n_gestures, rings),
        dynamics,
        rings,
        remember(examples),
        turn,
    )


def _separation(stretches: Sequence[Stretch], is_ripple: bool) -> float:
    """How often a step in a gesture is more active than one outside: the area under the ROC."""
    activities, is_cued = [], []
    for steps, labels in stretches:
        power = (np.square(steps) if is_ripple else steps).mean(axis=(1, 2))
        cues = np.zeros(len(steps))
        for name, first, stop in labels:
            cues[first:stop] = np.nan if name == IGNORE else 1
        activities.append(np.convolve(power, np.ones(6), "full")[: len(power)][~np.isnan(cues)])
        is_cued.append(cues[~np.isnan(cues)] == 1)
    ranks, cued = rankdata(np.concatenate(activities)), np.concatenate(is_cued)
    if cued.all():
        return 1.0
    return float((ranks[cued].mean() - (cued.sum() + 1) / 2) / (~cued).sum())


def _with_made_up_rest(examples: Examples, pattern: Pattern) -> Examples:
    """Clips may hold no rest. Then whatever is far fainter than the faintest gesture is rest."""
    patterns = examples.patterns[:: max(len(examples.states) // 800, 1)].copy()
    levels = patterns[:, : pattern.n_level_rows]
    efforts = levels.mean(axis=(1, 2), keepdims=True)
    levels += np.percentile(efforts, 10) - _MADE_UP_REST_DROP - efforts
    rest = Examples(patterns, np.full(len(patterns), REST_STATE), np.ones(len(patterns)))
    return blend(examples, replace(rest, weights=rest.weights / len(patterns)), 0.2)


def _placed_as(old: _Memory, todays_means: Floats) -> Examples:
    """The old examples, turned or mirrored if the rings sit so today."""
    n_channels, options = todays_means.shape[1], placements(old.rings)
    means = mean_levels(old.examples, old.pattern, len(todays_means) - 1)
    misfits = [
        np.var(means[1:, moved_columns(old.rings, n_channels, *one)] - todays_means[1:], 1).sum()
        for one in options
    ]
    best = int(np.argmin(misfits))
    if misfits[best] >= _BETTER_FIT * misfits[0]:
        return old.examples
    patterns = moved(old.examples.patterns, old.pattern, old.rings, *options[best])
    return replace(old.examples, patterns=patterns)


def _memory_of(model: Model) -> _Memory:
    """A format 1 model kept less. Its examples' past is taken as steady, or as rest at an onset."""
    rule, n_gestures = model.rule, len(model.gestures)
    if isinstance(rule, DefaultRule):
        return _Memory(rule.pattern, rule.memory, rule.dynamics, rule.rings, rule.turn)
    assert isinstance(rule, TrackingRule)
    pattern, examples, step_s = rule.pattern, rule.memory, model.step_samples / model.rate_hz
    if REST_STATE not in examples.states:
        examples = _with_made_up_rest(examples, pattern)
    if isinstance(pattern, RawPattern):
        pattern, past = replace(pattern, context=context_steps(step_s)), examples.patterns[:, 2:3]
        is_onset = (examples.states > REST_STATE) & (examples.states <= n_gestures)
        past, rests = past.copy(), past[examples.states == REST_STATE]
        past[is_onset] = rests[np.arange(is_onset.sum()) % len(rests)]
        rows = [past] * pattern.n_context_rows + [examples.patterns]
        examples = replace(examples, patterns=np.concatenate(rows, axis=1))
    levels = present_levels(pattern, examples.patterns).astype(float)
    rings = find_rings(levels[3:] - levels[:-3]) if rule.turn else ()
    dynamics = dynamics_of_examples(examples, pattern, n_gestures, step_s)
    return _Memory(pattern, examples, dynamics, rings, rule.turn)


def _steps_of_each(gestures: Sequence[str], states: Sequence[States]) -> list[tuple[str, int]]:
    joined = np.concatenate(states)
    return [
        (name, int(np.isin(joined, [number, len(gestures) + number]).sum()))
        for number, name in enumerate(gestures, 1)
    ]


def _check_enough(
    training: TrainingSet, n_steps: Sequence[tuple[str, int]], step_samples: int
) -> None:
    fewest = max(round(_SHORTEST_S * training.frontend.rate_hz / step_samples), 4)
    for gesture in training.gestures:
        if sum(count for name, count in n_steps if name == gesture) < fewest:
            raise ModelError(
                f"{training.names}: there is almost no signal of {gesture!r}. Check that its "
                "labels have a duration, lie within the recording and overlap no others"
            )


def _imputation(stretches: Sequence[Stretch]) -> Imputation:
    """From one second in every few, which is plenty."""
    every = max(sum(len(one.steps) for one in stretches) // _IMPUTATION_STEPS, 1)
    parts = [one.steps[np.arange(len(one.steps)) // 40 % every == 0] for one in stretches]
    return fit_imputation(np.concatenate(parts))
