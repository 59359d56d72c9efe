import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.daemon.tools.monitor.traces import N_COLUMNS, Traces
from emgd.drivers.simulation.wearer import SimulatedWearer


def stamps_s(n_samples, rate_hz=1000.0, first_s=50.0005):
    return first_s + np.arange(n_samples) / rate_hz


def rows(traces, first=0):
    columns = traces.since(first)
    return np.frombuffer(columns.columns, "<f4").reshape(-1, 2 * columns.n_channels + 2)


def test_a_column_holds_each_channels_extremes_the_energy_and_the_gesture():
    samples = np.full((31, 2), 2e5)
    samples[14], samples[15] = (2e5 + 7, 2e5), (2e5, 2e5 - 3)
    traces = Traces()
    traces.add_state(50.0, 0.5, 0)
    traces.add_state(50.015, 9.0, 2)
    traces.add_samples(samples, stamps_s(31))
    expected = [[0, 0, 0, 0, 0.5, 0], [0, -3, 7, 0, 9, 2], [0, 0, 0, 0, 9, 2]]
    np.testing.assert_array_equal(rows(traces) - ([2e5] * 4 + [0, 0]), expected)


@given(cuts=st.lists(st.integers(0, 300), max_size=20), rate_hz=st.sampled_from([30, 200, 1000]))
def test_chunking_changes_nothing(cuts, rate_hz):
    samples, times_s = np.random.default_rng(0).normal(size=(300, 3)), stamps_s(300, rate_hz)
    times_s[200:] += 0.3
    whole, pieces = Traces(), Traces()
    whole.add_samples(samples, times_s)
    for part in np.split(np.arange(300), sorted(cuts)):
        pieces.add_samples(samples[part], times_s[part])
    np.testing.assert_array_equal(rows(pieces), rows(whole))


def test_a_slow_device_fills_every_column_but_a_gap_stays_blank():
    traces = Traces()
    traces.add_samples(np.ones((21, 1)), stamps_s(21, 20.0))
    assert rows(traces)[:, 0].tolist() == [1] * 100
    traces.add_samples(np.ones((2, 1)), stamps_s(2, 20.0, 53.0005))
    assert np.isnan(rows(traces)[:, 0]).sum() == 200


def test_a_reader_that_stalled_gets_only_what_the_ring_holds():
    traces = Traces()
    traces.add_samples(np.ones((100, 4)), stamps_s(100))
    stalled_at = traces.stop
    traces.add_samples(np.ones((60_000, 4)), stamps_s(60_000, first_s=1e6))
    assert len(rows(traces, stalled_at)) == N_COLUMNS
    assert len(rows(traces, traces.stop)) == 0


def test_other_channels_start_afresh():
    traces = Traces()
    traces.add_samples(np.ones((100, 4)), stamps_s(100))
    before = traces.stop
    traces.add_samples(np.ones((100, 2)), stamps_s(100, first_s=51.0))
    assert traces.since(before).first > before
    assert rows(traces).shape[1] == 6


@pytest.mark.parametrize("wearer", [SimulatedWearer(), SimulatedWearer.envelope_board()])
def test_the_kind_of_signal_is_found_with_no_model_and_outlasts_rest(wearer):
    samples = wearer.record(["fist", "open"], 2).samples
    samples = np.concatenate([samples, wearer.read(round(20 * wearer.rate_hz))])
    times_s, traces = stamps_s(len(samples), wearer.rate_hz), Traces()
    for part in np.array_split(np.arange(len(samples)), 100):
        traces.add_samples(samples[part], times_s[part])
    assert traces.since(0).kind == wearer.kind
