"""The spliced patterns have the shapes that their names promise."""

import numpy as np
import pytest

from benchmarks.bridge import contractions_of, splice
from emgd.models import Label, LabelledSignal

RATE_HZ = 500
# It creeps up, overshoots, and lingers at a level that is lower than any tap reaches.
TIMES_S, LEVELS = (0, 1.5, 2, 2.2, 2.6, 4, 4.3, 6), (0, 0, 0.2, 1, 0.5, 0.3, 0, 0)


@pytest.mark.parametrize(
    ("pattern", "n_bursts", "shortest_s", "longest_s"),
    [("tap", 1, 0.2, 0.9), ("double_tap", 2, 0.2, 0.9), ("hold", 1, 1.5, 2.5)],
)
def test_bursts(pattern, n_bursts, shortest_s, longest_s):
    samples = np.tile(np.interp(np.arange(6 * RATE_HZ) / RATE_HZ, TIMES_S, LEVELS), 3)
    labels = [Label("grip", 1.5 + 6 * number, 2.8) for number in range(3)]
    (contraction,) = contractions_of(LabelledSignal(samples[:, np.newaxis], RATE_HZ, labels))
    spliced = splice(contraction, pattern, RATE_HZ, np.random.default_rng(0))
    edges_s = np.flatnonzero(np.diff(spliced > spliced.max() / 4)) / RATE_HZ
    assert len(edges_s) == 2 * n_bursts
    assert all(shortest_s < duration_s < longest_s for duration_s in np.diff(edges_s)[::2])
    assert all(0.15 < pause_s < 0.45 for pause_s in np.diff(edges_s)[1::2])
    assert np.abs(np.diff(spliced)).max() < 0.05
