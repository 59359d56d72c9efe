import numpy as np
import pytest

from emgd.models.recipes.default.rings import find_rings, moved_columns, placements


def ring(n_channels, seed):
    """Each electrode picks up the two muscles beside it."""
    muscles = np.random.default_rng(seed).normal(size=(4000, n_channels))
    return muscles + 0.6 * np.roll(muscles, 1, axis=1)


def separate(n_channels):
    return np.random.default_rng(9).normal(size=(4000, n_channels))


@pytest.mark.parametrize(
    ("parts", "rings"),
    [
        ([ring(16, 0)], ((0, 16),)),
        ([ring(8, 0), ring(8, 1)], ((0, 8), (8, 16))),
        ([ring(8, 0), separate(2)], ((0, 8),)),
        ([separate(10)], ()),
        ([ring(4, 0)], ()),
    ],
)
def test_rings_are_learned_from_the_signal(parts, rings):
    assert find_rings(np.hstack(parts)) == rings


def test_each_ring_turns_in_itself_and_other_channels_stay():
    assert moved_columns(((0, 3), (3, 6)), 7, 1).tolist() == [2, 0, 1, 5, 3, 4, 6]
    assert placements(((0, 8),))[:3] == [(0, False), (-1, False), (1, False)]
    assert len({tuple(moved_columns(((0, 8),), 8, *one)) for one in placements(((0, 8),))}) == 16
