"""Ranks channels by how little they stir during gestures, after Sun and others, 2020."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.models.evaluation.events import TOLERANCE_S
from emgd.models.labelled import Floats
from emgd.models.recipes.published.recipe import Filters
from emgd.models.recipes.published.thresholds import Filtered
from emgd.models.recipes.training_set import TrainingSet
from emgd.models.repetitions import entity

_REST_WINDOW_S = 0.1
_FEWEST_REST_WINDOWS = 5


class Activity(NamedTuple):
    """One gesture performed."""

    wearer: str
    recording: str
    turn: int
    """Which repetition of its gesture it is in its session."""
    energies: Floats
    """(n_channels,), each relative to that channel at rest."""


class Redundancy(NamedTuple):
    channels: tuple[int, ...]
    """Those ranked, counted from 1."""
    counts: list[list[int]]
    """The heat map: for each channel, how often it took each level, from the quietest up."""
    weights: list[float]
    """Each channel's mean weight; the higher, the more redundant."""
    rounds_by: str
    """What was left out in turn: wearer, recording or repetition."""
    candidates: list[tuple[int, ...]]
    """Nested sets, from the smallest."""

    @property
    def ranking(self) -> list[int]:
        """The channels, the most redundant first."""
        return [self.channels[index] for index in _by_weight(np.array(self.weights))]


def measure_activity(session: TrainingSet) -> list[Activity]:
    """Every gesture of one session, set against that session's rest."""
    sections = Filters().sections(session.frontend)
    recordings = [Filtered(one, session.filtered(one, sections)) for one in session.signals]
    rest = _rest_energies(recordings)
    # A channel that is flat at rest is set against the others' rest, and never against 0.
    rest = np.where(rest > 1e-9 * rest.max(), rest, rest.max() or 1.0)
    activities, turns = [], Counter[str]()
    for recording in recordings:
        signal = recording.signal
        for name, (first, stop), _ in recording.repetitions():
            energies = np.square(recording.samples[first:stop]).sum(0) / max(stop - first - 1, 1)
            activities.append(
                Activity(entity(signal, "sub"), signal.name, turns[name], energies / rest)
            )
            turns[name] += 1
    return activities


def rank_channels(activities: Sequence[Activity], channels: tuple[int, ...]) -> Redundancy:
    """A candidate set holds the channels that are among the k most redundant in every round."""
    n_channels = len(channels)
    energies = np.array([activity.energies for activity in activities])
    levels = energies.argsort(axis=1, kind="stable").argsort(axis=1)
    coefficients = np.arange(n_channels, 0, -1)
    weights = (coefficients / coefficients.sum())[levels]

    groupings = {
        "wearer": np.array([activity.wearer for activity in activities]),
        "recording": np.array([activity.recording for activity in activities]),
        "repetition": np.array([activity.turn for activity in activities]),
    }
    rounds_by, groups = next(
        ((name, groups) for name, groups in groupings.items() if len(set(groups)) > 1),
        ("repetition", np.arange(len(activities))),
    )
    orders = [_by_weight(weights[groups != left_out].mean(axis=0)) for left_out in set(groups)]
    worst_place = np.max([order.argsort() for order in orders], axis=0)
    candidates = [
        tuple(np.array(channels)[worst_place <= place].tolist())
        for place in np.unique(worst_place)[:-1]
    ]
    counts = [np.bincount(own, minlength=n_channels).tolist() for own in levels.T]
    return Redundancy(channels, counts, weights.mean(axis=0).tolist(), rounds_by, candidates)


def _by_weight(weights: Floats) -> NDArray[np.intp]:
    return np.argsort(-weights.round(12), kind="stable")


def _rest_energies(recordings: Sequence[Filtered]) -> Floats:
    """Each channel's median energy away from labels; with no such time, at the quietest times."""
    energies, is_rest = [], []
    for signal, samples in recordings:
        n_window = max(round(_REST_WINDOW_S * signal.rate_hz), 1)
        for first, stop in signal.unbroken_spans():
            n_windows = (stop - first) // n_window
            squares = np.square(samples[first : first + n_windows * n_window])
            energies.append(squares.reshape(n_windows, n_window, samples.shape[1]).mean(axis=1))
            times_s = (first + n_window * (np.arange(n_windows) + 0.5)) / signal.rate_hz
            is_rest.append(np.ones(n_windows, bool))
            for _, onset_s, duration_s in signal.labels:
                since_s = times_s - onset_s
                is_rest[-1] &= (since_s < -TOLERANCE_S) | (since_s > duration_s + TOLERANCE_S)
    windows, resting = np.concatenate(energies), np.concatenate(is_rest)
    if resting.sum() < _FEWEST_REST_WINDOWS:
        resting = windows.sum(axis=1) <= np.percentile(windows.sum(axis=1), 5)
    return np.asarray(np.median(windows[resting], axis=0))


def listed(channels: Sequence[int]) -> str:
    """Sorted channels in short, such as ``1-3,7``; or ``none``."""
    runs = itertools.groupby(enumerate(channels), lambda pair: pair[1] - pair[0])
    groups = [[str(channel) for _, channel in run] for _, run in runs]
    words = (f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run) for run in groups)
    return ",".join(words) or "none"
