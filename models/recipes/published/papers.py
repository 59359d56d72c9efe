"""The three papers' choices."""

from typing import ClassVar

from emgd.models.classifiers.catalog import Classifier, Grnn, Knn, Lda, Svm, WeightedKnn
from emgd.models.recipes.published.recipe import Count, PublishedRecipe
from emgd.models.recipes.published.segmenters import (
    FiveThresholds,
    Margin,
    MovingAverage,
    SegmenterSettings,
    Windows,
)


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
