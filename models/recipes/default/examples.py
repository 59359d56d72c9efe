"""Cuts recordings into steps, and takes weighted examples of each state from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.models.labelled import IGNORE, Floats, Label
from emgd.models.recipes.default.alignment import DOUBTFUL, Cue, States, Timeline
from emgd.models.recipes.default.features import EnvelopePattern, Pattern, RawPattern
from emgd.models.recipes.default.rule import Examples
from emgd.models.recipes.default.states import REST_STATE
from emgd.models.recipes.training_set import TrainingSet

_MOST_OF_A_STATE, _MOST_OF_REST = 800, 2400  # windows overlap, so more adds little
_MEMORY_SIZE = 3000
_BATCH_VALUES = 250_000


class Stretch(NamedTuple):
    """An unbroken part of a recording."""

    steps: Floats
    """Filtered (n_steps, step_samples, n_channels)."""
    labels: list[tuple[str, int, int]]
    """(name, first step, stop step), in time order."""

    def timeline(self, pattern: Pattern, gestures: Sequence[str]) -> Timeline:
        is_ignored, cues = np.zeros(len(self.steps), bool), []
        for name, first, stop in self.labels:
            if name == IGNORE:
                is_ignored[first:stop] = True
            else:
                cues.append(Cue(gestures.index(name) + 1, first, stop))
        return Timeline(pattern.levels(self.steps), cues, is_ignored)


def cut_stretches(training: TrainingSet, sections: Floats, step_samples: int) -> list[Stretch]:
    stretches = []
    for signal in training.signals:
        filtered = training.filtered(signal, sections)
        labels: list[Label] = sorted(signal.labels, key=lambda label: label.onset_s)
        bounds = signal.rate_hz * np.reshape([(one.onset_s, one.end_s) for one in labels], (-1, 2))
        for first, stop in signal.unbroken_spans():
            if n_steps := (stop - first) // step_samples:
                steps = filtered[first : first + n_steps * step_samples]
                spans = ((bounds - first) // step_samples).clip(0, n_steps).astype(int).tolist()
                inside = [
                    (one.name, a, b) for one, (a, b) in zip(labels, spans, strict=True) if a < b
                ]
                stretches.append(Stretch(steps.reshape(n_steps, step_samples, -1), inside))
    return stretches


def fit_pattern(stretches: Sequence[Stretch], is_raw: bool) -> Pattern:
    """Set the floors by the signal's own scale, so that no unit or gain matters."""
    step_samples = stretches[0].steps.shape[1]
    if is_raw:
        power = np.concatenate([np.square(one.steps).mean(axis=1) for one in stretches])
        quiet = max(np.median(np.percentile(power, 15, axis=0)), 1e-6 * power.mean(), 1e-100)
        return RawPattern(step_samples, 0.05 * float(quiet))
    level = np.concatenate([one.steps.mean(axis=1) for one in stretches])
    low, high = np.percentile(level, [2, 95], axis=0)
    span = np.maximum(high - low, 0.1 * (level.max(axis=0) - low))  # gestures may be rare
    return EnvelopePattern(
        step_samples, low, 0.05 * np.maximum(span, max(1e-3 * span.max(), 1e-50))
    )


def take_examples(
    stretches: Sequence[Stretch], states: Sequence[States], pattern: Pattern
) -> Examples:
    """Evenly spread examples. A state's total weight is the root of the time that it took."""
    joined = np.concatenate(states)
    chosen = np.zeros(len(joined))
    for state in np.unique(joined[joined != DOUBTFUL]):
        steps = np.flatnonzero(joined == state)
        kept = _spread(steps, _MOST_OF_REST if state == REST_STATE else _MOST_OF_A_STATE)
        chosen[kept] = np.sqrt(len(steps)) / len(kept)
    patterns = []
    per_stretch = np.split(chosen, np.cumsum([len(one) for one in states[:-1]], dtype=int))
    for stretch, weights in zip(stretches, per_stretch, strict=True):
        # As in the recognizer, the first step stands in for the steps before it.
        windows = (np.flatnonzero(weights)[:, None] + np.arange(1 - pattern.n_steps, 1)).clip(0)
        n_batch = max(_BATCH_VALUES // (pattern.n_steps * stretch.steps[0].size), 1)
        for at in range(0, len(windows), n_batch):
            steps = stretch.steps[windows[at : at + n_batch]]
            patterns.append(pattern.of(steps.reshape(len(steps), -1, steps.shape[-1])))
    is_kept = chosen > 0
    return Examples(
        np.concatenate(patterns, dtype=np.float32), joined[is_kept], chosen[is_kept] / chosen.sum()
    )


def blend(old: Examples, new: Examples) -> Examples:
    """Both, with half of the weight each."""
    return Examples(
        np.concatenate([old.patterns, new.patterns]),
        np.concatenate([old.states, new.states]),
        np.concatenate([old.weights, new.weights]) / 2,
    )


def remember(examples: Examples) -> Examples:
    """A few thousand examples that stand for all, drawn evenly by weight."""
    marks = (np.arange(_MEMORY_SIZE) + 0.5) / _MEMORY_SIZE
    kept, counts = np.unique(np.searchsorted(examples.weights.cumsum(), marks), return_counts=True)
    return Examples(examples.patterns[kept], examples.states[kept], counts / _MEMORY_SIZE)


def _spread(items: NDArray[np.intp], n_most: int) -> NDArray[np.intp]:
    return items.take(np.linspace(0, len(items) - 1, min(len(items), n_most)).astype(int))
