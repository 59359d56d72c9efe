"""The features, by name. To add one, write its function here under ``@feature``.

Each maps segments (n_segments, n_channels, n_samples) to (n_segments, n_channels), with a last
axis if it has several values. All are finite for flat segments, and down to a single sample.
"""

import difflib
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats

ArOrder = Annotated[int, msgspec.Meta(ge=1, le=32)]


class Context(NamedTuple):
    """What a feature may need beside the samples."""

    rate_hz: float
    ar_order: ArOrder = 4


Feature = Callable[[Floats, Context], Floats]
FEATURES: dict[str, Feature] = {}

_FLAT = 1e-12  # a spread this small against the mean is rounding error
_RIDGE = 1e-12  # of the lags' energy: keeps flat and very short segments solvable


def feature(function: Feature) -> Feature:
    FEATURES[function.__name__] = function
    return function


@feature
def duration(x: Floats, context: Context) -> Floats:
    """In seconds, from the first sample to the last. One value serves all channels."""
    return np.full((len(x), 1), (x.shape[-1] - 1) / context.rate_hz)


@feature
def iemg(x: Floats, context: Context) -> Floats:
    """Integrated EMG."""
    return _total(np.abs(x))


@feature
def mav(x: Floats, context: Context) -> Floats:
    """Mean absolute value, over n − 1."""
    return iemg(x, context) / _n_intervals(x)


@feature
def mmav(x: Floats, context: Context) -> Floats:
    """Modified mean absolute value: the first and last quarter count half."""
    n = int(x.shape[-1])
    place = np.arange(1, n + 1)
    return _total(np.abs(x) * np.where((n <= 4 * place) & (4 * place <= 3 * n), 1.0, 0.5)) / n


@feature
def variance(x: Floats, context: Context) -> Floats:
    """About the mean, over n − 1."""
    return _total(np.square(_centred(x))) / _n_intervals(x)


@feature
def std(x: Floats, context: Context) -> Floats:
    """Standard deviation."""
    return np.sqrt(variance(x, context))


@feature
def energy(x: Floats, context: Context) -> Floats:
    """Mean energy, over n − 1."""
    return _total(np.square(x)) / _n_intervals(x)


@feature
def rms(x: Floats, context: Context) -> Floats:
    """Root mean square."""
    return np.sqrt(_total(np.square(x)) / int(x.shape[-1]))


@feature
def maximum(x: Floats, context: Context) -> Floats:
    """The largest sample."""
    return np.asarray(x.max(axis=-1))


@feature
def wl(x: Floats, context: Context) -> Floats:
    """Waveform length."""
    return _total(np.abs(np.diff(x)))


@feature
def aac(x: Floats, context: Context) -> Floats:
    """Average amplitude change."""
    return wl(x, context) / int(x.shape[-1])


@feature
def zc(x: Floats, context: Context) -> Floats:
    """Zero crossings, as a share of the pairs of neighbouring samples."""
    signs = np.sign(x)
    return _total(np.maximum(-signs[..., 1:] * signs[..., :-1], 0.0)) / _n_intervals(x)


@feature
def ssc(x: Floats, context: Context) -> Floats:
    """Slope sign changes, as a share of the inner samples."""
    return zc(np.diff(x), context)


@feature
def skewness(x: Floats, context: Context) -> Floats:
    """Corrected for bias; 0 for a flat segment, or fewer than three samples."""
    n, z = int(x.shape[-1]), _standardised(x)
    if n < 3:
        return np.zeros(x.shape[:-1])
    return _total(z * z * z) * (n / ((n - 1) * (n - 2)))


@feature
def kurtosis(x: Floats, context: Context) -> Floats:
    """Excess, corrected for bias; 0 for a flat segment, or fewer than four samples."""
    n, fourth = x.shape[-1], _total(np.square(np.square(_standardised(x))))
    if n < 4:
        return np.zeros(x.shape[:-1])
    excess = (fourth * n * (n + 1) / (n - 1) - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))
    return np.where(fourth > 0, excess, 0.0)


@feature
def ar(x: Floats, context: Context) -> Floats:
    """Autoregressive coefficients by least squares, from the shortest lag up."""
    if x.shape[-1] <= context.ar_order:
        return np.zeros((*x.shape[:-1], context.ar_order))
    return _regress(_lags(x, context.ar_order))


@feature
def arc(x: Floats, context: Context) -> Floats:
    """The same with a constant term: the intercept, and then the coefficients."""
    if x.shape[-1] <= context.ar_order:
        return np.concatenate([x.mean(axis=-1, keepdims=True), ar(x, context)], axis=-1)
    lags = _lags(x, context.ar_order)
    means, coefficients = lags.mean(axis=-1), _regress(_centred(lags))
    intercept = means[..., 0] - _total(coefficients * means[..., 1:])
    return np.concatenate([intercept[..., None], coefficients], axis=-1)


def _lags(x: Floats, order: int) -> Floats:
    """(..., order + 1, n_samples − order): the signal, and then its delayed copies."""
    return np.ascontiguousarray(sliding_window_view(x, x.shape[-1] - order, axis=-1)[..., ::-1, :])


def _regress(lags: Floats) -> Floats:
    products = lags @ lags.swapaxes(-1, -2)
    normal, target = products[..., 1:, 1:], products[..., 1:, :1]
    scale = np.trace(normal, axis1=-2, axis2=-1)[..., None, None]
    ridge = np.where(scale > 0, _RIDGE * scale, 1.0) * np.eye(normal.shape[-1])
    return np.asarray(np.linalg.solve(normal + ridge, target)[..., 0], dtype=np.float64)


def _total(x: Floats) -> Floats:
    return np.asarray(x.sum(axis=-1))


def _n_intervals(x: Floats) -> int:
    return max(int(x.shape[-1]) - 1, 1)


def _centred(x: Floats) -> Floats:
    """Less the mean; exactly 0 where flat."""
    mean = x.mean(axis=-1, keepdims=True)
    is_flat = np.ptp(x, axis=-1, keepdims=True) <= _FLAT * np.abs(mean)
    return np.where(is_flat, 0.0, x - mean)


def _standardised(x: Floats) -> Floats:
    centred = _centred(x)
    spread = np.sqrt(_total(np.square(centred)) / _n_intervals(x))[..., None]
    return np.asarray(centred / np.where(spread > 0, spread, 1.0))


class Column(NamedTuple):
    """What one number in a row of features is."""

    value: str
    """The feature's name, numbered if it has several values: ``rms``, ``ar2``."""
    channel: int
    """The place among the channels in use, from 0."""


class FeatureSet(msgspec.Struct, frozen=True):
    """Named features of every channel."""

    names: tuple[str, ...]
    context: Context
    envelope_samples: int = 0
    """If not 0, raw EMG is first rectified and averaged over this many samples."""

    def __post_init__(self) -> None:
        check_feature_names(self.names)

    def describe(self, segments: Floats) -> Floats:
        """Map (n_segments, n_channels, n_samples) to (n_segments, n_columns)."""
        if self.envelope_samples:
            from scipy import ndimage  # a daemon with the default recipe does without SciPy

            segments = ndimage.uniform_filter1d(np.abs(segments), self.envelope_samples)
        values = [FEATURES[name](segments, self.context) for name in self.names]
        return np.hstack([value.reshape(len(segments), -1) for value in values])

    def columns(self, n_channels: int) -> list[Column]:
        """What ``describe`` puts in each column."""
        columns = []
        for name in self.names:
            shape = FEATURES[name](np.zeros((1, n_channels, 1)), self.context).shape[1:]
            # A feature with an intercept has one value more than its order, and counts from 0.
            first = 0 if shape[-1] > self.context.ar_order else 1
            for channel, *index in np.ndindex(shape):
                columns.append(Column(f"{name}{index[0] + first}" if index else name, channel))
        return columns


def check_feature_names(names: Sequence[str]) -> None:
    for name in names or [""]:
        if name not in FEATURES:
            nearest = difflib.get_close_matches(name, FEATURES, n=1)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise ModelError(
                f"there is no feature {name!r}. {hint}Choose from: {', '.join(FEATURES)}"
            )
    if len(set(names)) < len(names):
        raise ModelError(f"the features {', '.join(names)} name one twice. Name each once")
