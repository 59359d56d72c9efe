"""Fits a recipe of exchangeable parts: filters, segmenter, features, reduction and classifier.

The three papers' choices of parts are at the end.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgd.models.classifiers.catalog import (
    Classifier,
    Grnn,
    Knn,
    Lda,
    Part,
    Positive,
    Svm,
    WeightedKnn,
)
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.model import Frontend, Model
from emgd.models.recipes.published.features import ArOrder, Context, FeatureSet, check_feature_names
from emgd.models.recipes.published.predictor import FeatureTable, Predictor, fit_projection
from emgd.models.recipes.published.rules import SegmentRule, WindowRule
from emgd.models.recipes.published.segmenters import (
    Filtered,
    FiveThresholds,
    Margin,
    MovingAverage,
    SegmenterSettings,
    Windows,
    n_samples_in,
    open_runs,
    segment_of,
)
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.repetitions import Span, entity
from emgd.models.signal.filters import NO_FILTER, band_pass, comb
from emgd.models.signal.segmenter import Gate, Segmenter

_FEWEST_WINDOW_SAMPLES = 3

Count = Annotated[int, msgspec.Meta(ge=0, le=1000)]

_SEGMENT_STEP_S = 0.02
_RINGING_LEFT = 1e-3  # of its first size, when a filter counts as settled
_RINGING_BUILDS_S = 0.1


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
                    "Record it again, or shorten the window with `segmenter.window_s=0.1`"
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
                    "Hz. Record faster, or lengthen it with `segmenter.window_s=1`"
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


def describe(cuts: Sequence[Cut], features: FeatureSet, gestures: Sequence[str]) -> FeatureTable:
    """The features of every segment; classes are places in ``gestures``."""
    counts = [len(cut.segments) for cut in cuts]
    return FeatureTable(
        np.vstack([features.describe(np.ascontiguousarray(cut.segments)) for cut in cuts]),
        features.columns(cuts[0].segments.shape[1]),
        classes=np.repeat([gestures.index(cut.gesture) for cut in cuts], counts),
        repetitions=np.repeat(np.arange(len(cuts)), counts),
        wearers=np.repeat(np.unique([cut.wearer for cut in cuts], return_inverse=True)[1], counts),
    )


class Filters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """For raw EMG. A hardware envelope is never filtered."""

    low_hz: Positive = 20.0
    high_hz: Positive = 500.0
    n_harmonics: Count = 9
    """Notches at the mains and its multiples."""

    def sections(self, frontend: Frontend) -> Floats:
        if frontend.kind == "envelope":
            return NO_FILTER
        band = band_pass(frontend.rate_hz, self.low_hz, self.high_hz)
        return np.vstack([band, comb(frontend.rate_hz, frontend.mains_hz, self.n_harmonics)])


class PublishedRecipe(Part, frozen=True, kw_only=True):
    """Each paper's recipe is this one with its own defaults."""

    PAPER_CLASSIFIERS: ClassVar[tuple[Classifier, ...]]
    """Those that the paper compares, with its constants."""

    segmenter: SegmenterSettings
    features: tuple[str, ...]
    classifier: Classifier
    filters: Filters = Filters()
    envelope_s: Margin = 0.0
    """If not 0, raw EMG is rectified and averaged over this long before it is described."""
    ar_order: ArOrder = 4
    drop_features: Count = 0
    """How many features to drop, of those least correlated with the gesture."""
    components: Count = 0
    """How many principal components to keep; 0 for no PCA."""
    max_examples: Annotated[int, msgspec.Meta(ge=100)] = 4000
    """Training is thinned to this, which bounds a model's size and its cost when live."""

    def __post_init__(self) -> None:
        check_feature_names(self.features)

    def cutter(self, training: TrainingSet) -> Cutter:
        if len(training.gestures) < 2:
            raise ModelError(
                f"{training.names}: the only gesture is {training.gestures[0]!r}, and the "
                f"{self.name} recipe tells gestures apart. Add recordings of another"
            )
        return Cutter(self.segmenter, training, self.filters.sections(training.frontend))

    def feature_set(self, frontend: Frontend) -> FeatureSet:
        is_rectified = self.envelope_s > 0 and frontend.kind == "raw"
        n_envelope = n_samples_in(self.envelope_s, frontend.rate_hz) if is_rectified else 0
        return FeatureSet(self.features, Context(frontend.rate_hz, self.ar_order), n_envelope)

    def fit_predictor(self, examples: FeatureTable) -> Predictor:
        examples = examples.thinned(self.max_examples)
        projection = fit_projection(examples, self.drop_features, self.components)
        points = projection.apply(examples.features)
        arrays = self.classifier.fit(points, examples.classes, examples.repetitions)
        return Predictor(projection, self.classifier, arrays)

    def fit(self, training: TrainingSet) -> Model:
        return self.fit_cuts(self.cutter(training))

    def fit_cuts(self, cutter: Cutter) -> Model:
        """The second half of ``fit``, for those who have more use for the cutter."""
        training, frontend = cutter.training, cutter.training.frontend
        rate_hz, features = frontend.rate_hz, self.feature_set(frontend)
        gate, cuts = cutter.gate, cutter.training_cuts
        predictor = self.fit_predictor(describe(cuts, features, training.gestures))
        sections, settings = cutter.sections, msgspec.to_builtins(self)
        rule: SegmentRule | WindowRule
        if isinstance(self.segmenter, Windows):
            n_step = n_samples_in(self.segmenter.step_s, rate_hz)
            n_window = cuts[0].segments.shape[-1]
            full_energy = max(float(np.square(cut.segments).mean()) for cut in cuts) or 1.0
            n_settle = _settling_samples(sections)
            rule = WindowRule(settings, features, predictor, n_window, n_settle, full_energy)
        else:
            n_step = n_samples_in(_SEGMENT_STEP_S, rate_hz)
            limits = self.segmenter.limits([cut.segments[0].T for cut in cuts], rate_hz)
            n_blind = gate.window_samples + n_samples_in(_RINGING_BUILDS_S, rate_hz)
            rule = SegmentRule(settings, features, predictor, limits, n_blind)
        return Model(self.name, training.gestures, frontend, n_step, sections, gate, rule)


def _settling_samples(sections: Floats) -> int:
    radii = [np.abs(np.roots(section[3:])).max() for section in sections]
    return int(np.log(_RINGING_LEFT) / np.log(max(radii))) if radii else 0


class EnvelopeRecipe(PublishedRecipe, frozen=True, kw_only=True, tag="envelope"):
    """Wu and others, 2018: whole gestures from one channel of a hardware envelope."""

    PAPER_CLASSIFIERS: ClassVar[tuple[Classifier, ...]] = (Knn(), WeightedKnn(), Svm("linear"))

    segmenter: SegmenterSettings = FiveThresholds()
    features: tuple[str, ...] = (
        *("duration", "iemg", "mav", "variance", "std", "energy", "maximum"),
        *("ssc", "skewness", "kurtosis", "arc"),
    )
    classifier: Classifier = Svm("linear")
    envelope_s: Margin = 0.05
    drop_features: Count = 1
    components: Count = 2


class ThumbRecipe(PublishedRecipe, frozen=True, kw_only=True, tag="thumb"):
    """Sun and others, 2020: whole gestures from a sleeve of many channels."""

    PAPER_CLASSIFIERS: ClassVar[tuple[Classifier, ...]] = (Svm(), Grnn())

    segmenter: SegmenterSettings = MovingAverage()
    features: tuple[str, ...] = ("ssc", "rms", "ar")
    classifier: Classifier = Svm()


class TransientRecipe(PublishedRecipe, frozen=True, kw_only=True, tag="transient"):
    """Windows from the way into a gesture, with what did best between people in that study."""

    PAPER_CLASSIFIERS: ClassVar[tuple[Classifier, ...]] = (Knn(), Lda(), Svm(gamma=0.125))

    segmenter: SegmenterSettings = Windows()
    features: tuple[str, ...] = ("aac",)
    classifier: Classifier = Lda()
