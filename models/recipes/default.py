"""The default recipe."""

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from emgd.models.labelled import IGNORE
from emgd.models.model import Model
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.rules.tracking import TrackingRule, log_levels
from emgd.models.signal.filters import NO_FILTER, band_pass, comb
from emgd.models.signal.segmenter import Gate


class DefaultRecipe(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="name", tag="default"
):
    """Follows each gesture from its onset to its release."""

    step_s: float = 0.025

    def fit(self, training: TrainingSet) -> Model:
        frontend, rate_hz = training.frontend, training.frontend.rate_hz
        sections = NO_FILTER
        if frontend.kind == "raw":
            sections = np.vstack([band_pass(rate_hz, 20, 450), comb(rate_hz, frontend.mains_hz, 3)])
        n_step = max(round(self.step_s * rate_hz), 1)
        levels, classes = [], []
        for signal in training.signals:
            windows = sliding_window_view(training.filtered(signal, sections), 6 * n_step, axis=0)
            levels.append(log_levels(windows[::n_step].swapaxes(1, 2)))
            ends_s = (np.arange(len(levels[-1])) + 6) * n_step / rate_hz
            classes.append(np.zeros(len(ends_s), int))
            for label in signal.labels:
                if label.name != IGNORE:
                    inside = (ends_s > label.onset_s + 0.2) & (ends_s < label.end_s + 0.2)
                    classes[-1][inside] = training.gestures.index(label.name) + 1
        features, targets = np.concatenate(levels), np.concatenate(classes)
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01).fit(features, targets)
        weights = np.full(features.shape[1], 1 / features.shape[1])
        rest = float(np.percentile(np.exp(features) @ weights, 10))
        gate = Gate(max(round(0.032 * rate_hz), 1), 1.3 * rest, 1.1 * rest, weights)
        rule = TrackingRule(6 * n_step, lda.coef_.T, lda.intercept_)
        return Model("default", training.gestures, frontend, n_step, sections, gate, rule)
