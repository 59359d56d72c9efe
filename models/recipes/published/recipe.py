"""A recipe of exchangeable parts: filters, segmenter, features, reduction and classifier."""

from typing import Annotated, ClassVar

import msgspec
import numpy as np

from emgd.models.classifiers.catalog import Classifier, Part, Positive
from emgd.models.classifiers.predictor import Examples, Predictor, fit_projection
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.model import Frontend, Model
from emgd.models.recipes.published.cutter import Cutter, describe
from emgd.models.recipes.published.feature_set import FeatureSet, check_feature_names
from emgd.models.recipes.published.features import ArOrder, Context
from emgd.models.recipes.published.segmenters import (
    Margin,
    SegmenterSettings,
    Windows,
    n_samples_in,
)
from emgd.models.recipes.published.segments import SegmentRule
from emgd.models.recipes.published.windows import WindowRule
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.signal.filters import NO_FILTER, band_pass, comb

Count = Annotated[int, msgspec.Meta(ge=0, le=1000)]

_SEGMENT_STEP_S = 0.02
_RINGING_LEFT = 1e-3  # of its first size, when a filter counts as settled
_RINGING_BUILDS_S = 0.1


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

    def fit_predictor(self, examples: Examples) -> Predictor:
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
