"""Cuts each labelled repetition into the segment or windows that stand for it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgd.models.classifiers.predictor import Examples
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.recipes.published.feature_set import FeatureSet
from emgd.models.recipes.published.segmenters import SegmenterSettings, Windows, n_samples_in
from emgd.models.recipes.published.thresholds import Filtered, open_runs, segment_of
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.repetitions import Span, entity
from emgd.models.signal.segmenter import Gate, Segmenter

_FEWEST_WINDOW_SAMPLES = 3


class Cut(NamedTuple):
    """One repetition."""

    gesture: str
    wearer: str
    segments: Floats
    """(n_segments, n_channels, n_samples)"""


class Cutter:
    """A segmenter that has learned from the training recordings, and from no others."""

    def __init__(
        self, segmenter: SegmenterSettings, training: TrainingSet, sections: Floats
    ) -> None:
        self._segmenter, self.training, self.sections = segmenter, training, sections
        self.recordings = list(self._filtered(training.signals))

    @cached_property
    def gate(self) -> Gate:
        return self._segmenter.gate(self.recordings)

    @cached_property
    def training_cuts(self) -> list[Cut]:
        cuts = [cut for recording in self.recordings for cut in self._cut(recording)]
        found = {cut.gesture for cut in cuts}
        for gesture in self.training.gestures:
            if gesture not in found:
                raise ModelError(
                    f"no repetition of {gesture!r} is unbroken and long enough to learn from. "
                    "Record it again, or shorten the window with --set segmenter.window_s=0.1"
                )
        return cuts

    def cut(self, signals: Sequence[LabelledSignal]) -> list[Cut]:
        """Cut other recordings. What is too short or touches a gap is left out."""
        return [cut for recording in self._filtered(signals) for cut in self._cut(recording)]

    def _filtered(self, signals: Sequence[LabelledSignal]) -> Iterator[Filtered]:
        return (Filtered(one, self.training.filtered(one, self.sections)) for one in signals)

    def _cut(self, recording: Filtered) -> Iterator[Cut]:
        wearer, unbroken = entity(recording.signal, "sub"), recording.signal.unbroken_spans()
        for gesture, (first, stop), n_window, n_step in self._plans(recording):
            # Of a repetition with a gap in it, windows can still use the longest whole stretch.
            whole = [(max(first, begin), min(stop, end)) for begin, end in unbroken]
            first, stop = max(whole, key=lambda span: span[1] - span[0], default=(0, 0))
            if stop - first >= n_window:
                windows = sliding_window_view(recording.samples[first:stop], n_window, axis=0)
                yield Cut(gesture, wearer, windows[::n_step])

    def _plans(self, recording: Filtered) -> Iterator[tuple[str, Span, int, int]]:
        """For each repetition: its gesture, its span, and its windows' length and step."""
        segmenter, rate_hz = self._segmenter, self.training.frontend.rate_hz
        if isinstance(segmenter, Windows):
            n_window, rest_from = n_samples_in(segmenter.window_s, rate_hz), 0
            if n_window < _FEWEST_WINDOW_SAMPLES:
                raise ModelError(
                    f"a window of {segmenter.window_s:g} s holds too few samples at {rate_hz:g} "
                    "Hz. Record faster, or lengthen it with --set segmenter.window_s=1"
                )
            for one in recording.repetitions():
                span, rest_from = segmenter.part_of(one, rest_from, rate_hz), one.hold[1]
                yield one.name, span, n_window, n_samples_in(segmenter.step_s, rate_hz)
            return
        runs = np.empty((0, 2), np.intp)
        if not segmenter.at_labels:
            runs = open_runs(Segmenter(self.gate).process(recording.samples)[1])
        for one in recording.repetitions():
            first, stop = segment_of(runs, one) or one.hold
            yield one.name, (first, stop), stop - first, 1


def describe(cuts: Sequence[Cut], features: FeatureSet, gestures: Sequence[str]) -> Examples:
    """The features of every segment; classes are places in ``gestures``."""
    counts = [len(cut.segments) for cut in cuts]
    return Examples(
        np.vstack([features.describe(np.ascontiguousarray(cut.segments)) for cut in cuts]),
        features.columns(cuts[0].segments.shape[1]),
        classes=np.repeat([gestures.index(cut.gesture) for cut in cuts], counts),
        repetitions=np.repeat(np.arange(len(cuts)), counts),
        wearers=np.repeat(np.unique([cut.wearer for cut in cuts], return_inverse=True)[1], counts),
    )
