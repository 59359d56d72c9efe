"""Imputes a dead channel from the channels that share its muscles."""

import msgspec
import numpy as np

from emgd.models.labelled import Floats

_CHANNELS_FOR_EACH_DEAD = 6  # at most one channel in this many is imputed
_LEAST_EXPLAINED = 0.5  # the share of the variance of its log power that imputing must explain
_MOST_SHARE_OF_DEAD = 0.15  # the share of an imputed channel's power that dead ones may supply
_SMOOTHING_STEPS = 6


class Imputation(msgspec.Struct, frozen=True, eq=False):
    """Column ``c`` of each (n_channels, n_channels) array rebuilds channel ``c`` of raw EMG."""

    shared: Floats
    """Weights that give the part of the waveform that the others also pick up."""
    own: Floats
    """Weights that give the remainder, from the others played backwards to decorrelate it."""
    reliance: Floats
    """The share of the power that comes from each other channel; all 0 where none will do."""

    def can_replace(self, dead: tuple[int, ...]) -> bool:
        """Whether the living channels suffice to impute the columns ``dead``."""
        reliance = self.reliance[:, dead]
        return bool(
            len(dead) <= len(reliance) // _CHANNELS_FOR_EACH_DEAD
            and reliance.any(axis=0).all()
            and reliance[dead, :].sum(axis=0).max() <= _MOST_SHARE_OF_DEAD
        )

    def fill(self, block: Floats, dead: tuple[int, ...]) -> None:
        """Overwrite the columns ``dead`` of filtered (n_samples, n_channels)."""
        block[:, dead] = 0
        block[:, dead] = block @ self.shared[:, dead] + block[::-1] @ self.own[:, dead]


def fit_imputation(blocks: Floats) -> Imputation:
    """Learn from consecutive filtered steps (n_steps, step_samples, n_channels)."""
    from scipy.ndimage import uniform_filter1d
    from scipy.optimize import nnls

    def power(steps: Floats) -> Floats:
        smooth = uniform_filter1d(np.square(steps).mean(axis=1), _SMOOTHING_STEPS, axis=0)
        return np.asarray(np.maximum(smooth, 1e-9 * smooth.mean() + np.finfo(float).tiny))

    n_channels = blocks.shape[2]
    samples = blocks.reshape(-1, n_channels)
    covariance = samples.T @ samples
    precision = np.linalg.inv(covariance + 1e-6 * np.eye(n_channels) * np.trace(covariance))
    shared = np.eye(n_channels) - precision / np.diag(precision)
    whole, unshared = power(blocks), power(blocks - blocks @ shared)
    own, reliance = np.zeros((2, n_channels, n_channels))
    for channel in range(n_channels):
        others = np.arange(n_channels) != channel
        # Relative errors, so that rest and light gestures count as much as strong ones.
        ratios = whole[:, others] / unshared[:, [channel]]
        weights = nnls(ratios / np.maximum(ratios.mean(axis=0), 1e-300), np.ones(len(ratios)))[0]
        own[others, channel] = np.sqrt(weights / np.maximum(ratios.mean(axis=0), 1e-300))
        reliance[others, channel] = weights / weights.sum()
    own *= np.exp(np.median(np.log(unshared / power(blocks @ own)), axis=0) / 2)
    rebuilt = power(blocks @ shared + blocks[:, ::-1] @ own)
    error, spread = np.square(np.log(rebuilt / whole)).mean(axis=0), np.log(whole).var(axis=0)
    return Imputation(shared, own, reliance * (error < (1 - _LEAST_EXPLAINED) * spread))
