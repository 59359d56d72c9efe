import numpy as np
from hypothesis import given

from emgd.models.signal.segmenter import Gate, Segmenter
from tests.support.chunking import cuts

BURSTS = np.random.default_rng(0).normal(size=(600, 2)) * np.tile([0.5, 3], 5).repeat(60)[:, None]


@given(cuts(len(BURSTS)))
def test_chunking_changes_nothing(places):
    gate = Gate(16, 4.0, 2.0, np.array([0.5, 0.5]))
    energy, is_open = Segmenter(gate).process(BURSTS)
    stage = Segmenter(gate)
    energies, flags = zip(*map(stage.process, np.split(BURSTS, places)), strict=True)
    np.testing.assert_allclose(np.concatenate(energies), energy)
    np.testing.assert_array_equal(np.concatenate(flags), is_open)
    assert 0.3 < is_open.mean() < 0.7


def test_energy_is_the_moving_mean_square_above_the_baseline():
    gate = Gate(2, 99.0, 99.0, np.ones(1), baseline=np.array([10.0]))
    energy, _ = Segmenter(gate).process(np.array([[12.0], [14.0], [10.0]]))
    assert energy.tolist() == [2, 10, 8]


def test_between_its_levels_it_stays_as_it_was():
    _, is_open = Segmenter(Gate(1, 8.0, 2.0, np.ones(1))).process(np.c_[[2.0, 3, 2, 1, 2]])
    assert is_open.tolist() == [False, True, True, False, False]
