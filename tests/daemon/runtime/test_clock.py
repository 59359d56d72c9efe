import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.daemon.runtime.clock import SampleClock, is_off


def follow(clock, true_s, delays_s, n_burst=30):
    """The stamp and spacing of each burst, whose newest sample was taken at ``true_s``."""
    rows = []
    for arrival_s in np.maximum.accumulate(true_s + delays_s).tolist():
        clock.advance(n_burst, arrival_s)
        rows.append((clock.newest_s, clock.spacing_s))
    return np.array(rows).T


@pytest.mark.parametrize("drift", [1e-3, -1e-3, 0.04])
def test_bursts_from_a_drifting_device_get_even_stamps_that_stay_true_for_hours(drift):
    true_s = 0.03 * (1 + drift) * np.arange(1, 240_000 if drift == 1e-3 else 10_000)
    clock = SampleClock(1000)
    delays_s = np.random.default_rng(0).uniform(0, 0.03, len(true_s))
    stamps_s, spacings_s = follow(clock, true_s, delays_s)
    assert np.abs(stamps_s - true_s)[300:].max() < 0.008
    assert np.percentile(np.abs(spacings_s[300:] / (1e-3 * (1 + drift)) - 1), 99) < 0.01
    assert clock.measured_rate_hz == pytest.approx(1000 / (1 + drift), rel=2e-3)


@pytest.mark.parametrize("step_s", [0.15, -0.5])
def test_one_hiccup_is_caught_up_with_and_is_no_change_of_rate(step_s):
    clock, arrival_s = SampleClock(1000), 0.0
    for burst in range(600):
        arrival_s += 0.01 + (burst == 300) * max(step_s, 0)
        clock.advance(10 + (burst == 300) * round(-1000 * min(step_s, 0)), arrival_s)
        assert not is_off(clock.recent_rates_hz, 1000, 0.05)
    assert clock.newest_s == pytest.approx(arrival_s, abs=0.003)


@given(st.lists(st.tuples(st.integers(1, 500), st.floats(0, 0.5), st.booleans()), max_size=80))
def test_stamps_always_rise(arrivals):
    clock, now_s = SampleClock(1000), 100.0
    for n_samples, wait_s, must_restart in arrivals:
        before_s, now_s = clock.newest_s, now_s + wait_s
        if must_restart:
            clock.restart()
        clock.advance(n_samples, now_s)
        assert clock.spacing_s > 0
        assert clock.newest_s - (n_samples - 1) * clock.spacing_s > before_s
