"""Trains and adapts a model of the default recipe."""

from collections.abc import Sequence

import numpy as np

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.recipes.default.alignment import States, find_states
from emgd.models.recipes.default.examples import (
    Stretch,
    blend,
    cut_stretches,
    fit_pattern,
    take_examples,
)
from emgd.models.recipes.default.fitting import fit_rule
from emgd.models.recipes.default.gate import fit_gate
from emgd.models.recipes.default.rule import TrackingRule
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.signal.filters import band_pass, comb
from emgd.models.signal.stand_ins import StandIns, fit_stand_ins

MOST_CHANNELS = 128
_STEP_S = 0.025
_FEWEST_STEPS = 4  # of each gesture
_STAND_IN_STEPS = 4000


def fit_model(training: TrainingSet, turn: float, old: TrackingRule | None = None) -> Model:
    """Train afresh; or with ``old``, let its examples make up for how few the new ones are."""
    frontend, n_gestures = training.frontend, len(training.gestures)
    if len(frontend.channels) > MOST_CHANNELS:
        raise ModelError(
            f"{training.names}: {len(frontend.channels)} channels are more than the default "
            f"recipe's limit of {MOST_CHANNELS}. Choose some with --channels"
        )
    is_raw = frontend.kind == "raw"
    sections = _filter_sections(frontend.rate_hz, frontend.mains_hz, is_raw)
    step_samples = old.pattern.step_samples if old else max(round(_STEP_S * frontend.rate_hz), 1)
    stretches = cut_stretches(training, sections, step_samples)
    _check_enough(training, [(n, b - a) for one in stretches for n, a, b in one.labels])

    pattern = old.pattern if old else fit_pattern(stretches, is_raw)
    states = find_states(
        [one.timeline(pattern, training.gestures) for one in stretches], n_gestures
    )
    _check_enough(training, _steps_of_each(training.gestures, states))
    todays = take_examples(stretches, states, pattern)
    if len(frontend.channels) < frontend.n_channels:
        turn = 0.0  # a choice of channels is no ring
    rule = fit_rule(blend(old.memory, todays) if old else todays, todays, pattern, n_gestures, turn)
    gate = fit_gate(stretches, states, pattern, n_gestures)
    stand_ins = _stand_ins(stretches) if is_raw and len(frontend.channels) > 1 else None
    return Model(
        "default", training.gestures, frontend, step_samples, sections, gate, rule, stand_ins
    )


def _filter_sections(rate_hz: float, mains_hz: float, is_raw: bool) -> Floats:
    notches = comb(rate_hz, mains_hz, n_harmonics=3)
    if not is_raw:
        return notches
    return np.vstack([band_pass(rate_hz, 20, 450 if rate_hz >= 1000 else None), notches])


def _steps_of_each(gestures: Sequence[str], states: Sequence[States]) -> list[tuple[str, int]]:
    joined = np.concatenate(states)
    return [
        (name, int(np.isin(joined, [number, len(gestures) + number]).sum()))
        for number, name in enumerate(gestures, 1)
    ]


def _check_enough(training: TrainingSet, n_steps: Sequence[tuple[str, int]]) -> None:
    for gesture in training.gestures:
        if sum(count for name, count in n_steps if name == gesture) < _FEWEST_STEPS:
            raise ModelError(
                f"{training.names}: there is almost no signal of {gesture!r}. Check that its "
                "labels have a duration, lie within the recording and overlap no others"
            )


def _stand_ins(stretches: Sequence[Stretch]) -> StandIns:
    """From one second in every few, which is plenty."""
    every = max(sum(len(one.steps) for one in stretches) // _STAND_IN_STEPS, 1)
    parts = [one.steps[np.arange(len(one.steps)) // 40 % every == 0] for one in stretches]
    return fit_stand_ins(np.concatenate(parts))
