"""Cuts recordings into steps, and takes weighted examples of each state from them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emgd.models.labelled import IGNORE, Floats, Label
from emgd.models.recipes.default.alignment import DOUBTFUL, Cue, Timeline
from emgd.models.recipes.default.augmentation import States
from emgd.models.recipes.default.features import STEP_S, EnvelopePattern, Pattern, RawPattern, Spans
from emgd.models.recipes.default.states import REST_STATE, Examples
from emgd.models.recipes.training_set import TrainingSet

_MOST_OF_A_STATE, _MOST_OF_REST = 800, 2400  # windows overlap, so more adds little
_MEMORY_SIZE = 3000
_CONTEXT_S = ((0.4, 0.7), (0.2, 0.4))  # from and to, before now
_BATCH_VALUES = 250_000


class Stretch(NamedTuple):
    """An unbroken part of a recording."""

    steps: Floats
    """Filtered (n_steps, step_samples, n_channels)."""
    labels: list[tuple[str, int, int]]
    """(name, first step, stop step), in time order."""

    def timeline(self, pattern: Pattern, gestures: Sequence[str], step_s: float) -> Timeline:
        is_ignored, cues = np.zeros(len(self.steps), bool), []
        for name, first, stop in self.labels:
            if name == IGNORE:
                is_ignored[first:stop] = True
            else:
                cues.append(Cue(gestures.index(name) + 1, first, stop))
        return Timeline(pattern.levels(pattern.powers(self.steps)), cues, is_ignored, step_s)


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


def fit_pattern(stretches: Sequence[Stretch], is_raw: bool, step_s: float) -> Pattern:
    """Set the floors by the signal's own scale, so that no unit or gain matters."""
    step_samples = stretches[0].steps.shape[1]
    if is_raw:
        power = np.concatenate([np.square(one.steps).mean(axis=1) for one in stretches])
        quiet = max(np.median(np.percentile(power, 15, axis=0)), 1e-6 * power.mean(), 1e-100)
        return RawPattern(step_samples, 0.05 * float(quiet), context_steps(step_s))
    level = np.concatenate([one.steps.mean(axis=1) for one in stretches])
    low, high = np.percentile(level, [2, 95], axis=0)
    span = np.maximum(high - low, 0.1 * (level.max(axis=0) - low))  # gestures may be rare
    pattern = EnvelopePattern(
        step_samples, low, 0.05 * np.maximum(span, max(1e-3 * span.max(), 1e-50))
    )
    lags = {max(round(lag * STEP_S / step_s), 1) for lag in pattern.lags}
    return replace(pattern, lags=tuple(sorted(lags)))


def context_steps(step_s: float) -> Spans:
    return tuple((round(first / step_s), round(stop / step_s)) for first, stop in _CONTEXT_S)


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
    patterns: list[Floats] = []
    per_stretch = np.split(chosen, np.cumsum([len(one) for one in states[:-1]], dtype=int))
    for stretch, weights in zip(stretches, per_stretch, strict=True):
        patterns += patterns_at(stretch.steps, pattern, np.flatnonzero(weights))
    is_kept = chosen > 0
    return Examples(
        np.concatenate(patterns, dtype=np.float32), joined[is_kept], chosen[is_kept] / chosen.sum()
    )


def patterns_at(steps: Floats, pattern: Pattern, chosen: NDArray[np.intp]) -> Iterator[Floats]:
    """Batches of the patterns that a ``Window`` would give at the ``chosen`` ones of ``steps``."""
    powers, n_samples = pattern.powers(steps), pattern.n_recent_samples
    n_recent = -(-n_samples // pattern.step_samples)
    n_batch = max(_BATCH_VALUES // (n_recent * steps[0].size + pattern.n_steps * powers[0].size), 1)
    for at in range(0, len(chosen), n_batch):
        past = (chosen[at : at + n_batch, None] + np.arange(1 - pattern.n_steps, 1)).clip(0)
        recent = steps[past[:, -n_recent:]].reshape(len(past), -1, steps.shape[2])
        yield pattern.of(powers[past], recent[:, -n_samples:])


def blend(old: Examples, new: Examples, new_share: float) -> Examples:
    return Examples(
        np.concatenate([old.patterns, new.patterns]),
        np.concatenate([old.states, new.states]),
        np.concatenate([(1 - new_share) * old.weights, new_share * new.weights]),
    )


def remember(examples: Examples) -> Examples:
    """A few thousand examples that stand for all, drawn evenly by weight."""
    marks = (np.arange(_MEMORY_SIZE) + 0.5) / _MEMORY_SIZE
    kept, counts = np.unique(np.searchsorted(examples.weights.cumsum(), marks), return_counts=True)
    return Examples(examples.patterns[kept], examples.states[kept], counts / _MEMORY_SIZE)


def _spread(items: NDArray[np.intp], n_most: int) -> NDArray[np.intp]:
    return items.take(np.linspace(0, len(items) - 1, min(len(items), n_most)).astype(int))
