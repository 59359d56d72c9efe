"""Makes samples finite and evenly spaced, by holding the last value where one is missing."""

import numpy as np

from emgd.drivers.recordings.contents import BLOCK_VALUES, Flags, Indices, check_filler, check_size
from emgd.drivers.samples import Floats

_LARGEST_VALUE = 1e15  # beyond any converter; the squares of damaged floats would overflow
_LONGEST_BRIDGE_S = 0.05
_LONGEST_BRIDGE_SAMPLES = 3


def hold_missing(samples: Floats) -> Flags:
    """Mend (n_rows, n_channels) in place, and tell which (n_rows,) lacked a value."""
    is_missing = np.zeros(len(samples), bool)
    if samples.min() > -_LARGEST_VALUE and samples.max() < _LARGEST_VALUE:
        return is_missing
    for channel in samples.T:
        is_sound = np.abs(channel) < _LARGEST_VALUE
        if not is_sound.all():
            rows = np.where(is_sound, np.arange(len(channel)), is_sound.argmax())
            channel[:] = channel[np.maximum.accumulate(rows)] if is_sound.any() else 0
            is_missing |= ~is_sound
    return is_missing


def spread(samples: Floats, is_missing: Flags, places: Indices) -> tuple[Floats, Flags]:
    """Move each row to its place. Returns the samples, and which of them are filler."""
    n_samples, n_channels = int(places[-1]) + 1, samples.shape[1]
    drops_rows = bool((places[1:] == places[:-1]).any())
    if n_samples == len(samples) and not drops_rows:
        return samples, is_missing
    check_size(n_samples, n_channels)
    check_filler(n_samples - len(samples), n_channels)
    is_filler = np.ones(n_samples, bool)
    is_filler[places] = is_missing
    rows = np.searchsorted(places, np.arange(n_samples), "right") - 1
    if drops_rows or not (samples.flags.owndata and samples.flags.c_contiguous):
        return samples[rows], is_filler
    # Rows only move later, so working from the end needs no second copy.
    samples.resize((n_samples, n_channels), refcheck=False)
    n_block = BLOCK_VALUES // n_channels
    for first in reversed(range(0, n_samples, n_block)):
        samples[first : first + n_block] = samples[rows[first : first + n_block]]
    return samples, is_filler


def long_runs(is_filler: Flags, rate_hz: float | None) -> list[tuple[int, int]]:
    """The (first, stop) of each run of filler that is too long to pass for signal."""
    edges = np.flatnonzero(np.diff(is_filler, prepend=False, append=False)).reshape(-1, 2)
    n_bridged = max(_LONGEST_BRIDGE_S * (rate_hz or 0), _LONGEST_BRIDGE_SAMPLES)
    return [(first, stop) for first, stop in edges[np.diff(edges)[:, 0] > n_bridged].tolist()]


def joined(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """In order, with those that touch or overlap made one."""
    result: list[tuple[int, int]] = []
    for first, stop in sorted(runs):
        if result and first <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        else:
            result.append((first, stop))
    return result
