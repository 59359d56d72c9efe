import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emgd.drivers.errors import DriverError
from tests.support.recording_files import noise

N = np.arange(4000)
VALUES = noise(4000, 1)[:, 0]
EVEN_S = N / 200


def log(stamps, name="time_s", rows=N):
    return f"{name},emg\n" + "".join(f"{stamps[n]},{VALUES[n]}\n" for n in rows)


def stalled():
    stamps_s = EVEN_S.copy()
    stamps_s[1000:1100] = stamps_s[1100]
    return stamps_s


def held_up(first, n_stalled, speed):
    """Rows wait from ``first`` on, and then come at ``speed`` times their rate."""
    freed_s = (first + n_stalled + (N - first) / speed) / 200
    return np.where(first > N, EVEN_S, np.maximum(EVEN_S, freed_s))


def stray(value):
    return np.where(N == 1234, value, EVEN_S)


@pytest.mark.parametrize(
    "stamps_s",
    [
        EVEN_S + np.random.default_rng(0).uniform(0, 0.004, 4000),
        np.ceil(EVEN_S / 0.047) * 0.047,
        np.ceil(EVEN_S / 0.3) * 0.3 + N % 60 * 1e-5,
        np.floor(EVEN_S),
        stalled(),
        held_up(0, 900, 1000),
        held_up(0, 2500, 1000),
        held_up(1000, 1000, 50),
        held_up(1000, 600, 2),
        held_up(0, 700, 100) + np.random.default_rng(0).uniform(0, 0.004, 4000),
        stray(9999),
        stray(0),
        stray(np.nan),
    ],
    ids=[
        "jitter",
        "bursts",
        "slow bursts",
        "whole seconds",
        "stall",
        "bunched at the start",
        "mostly bunched",
        "long stall",
        "slow catching up",
        "bunched with jitter",
        "late stray",
        "early stray",
        "missing",
    ],
)
def test_stamps_that_are_only_late_move_no_sample(inspect, stamps_s):
    recording = inspect(log(stamps_s)).recording
    assert_array_equal(recording.samples[:, 0], VALUES)
    assert recording.rate_hz == pytest.approx(200, rel=0.01)
    assert recording.gaps == ()


@pytest.mark.parametrize("origin_ns", [0, 1_700_000_000 * 10**9])
@pytest.mark.parametrize("burst_s", [0.016, 0.25])
def test_nanoseconds_in_bursts(inspect, origin_ns, burst_s):
    stamps = [
        origin_ns + int(np.ceil(t / burst_s) * burst_s * 1e9) + n for n, t in enumerate(EVEN_S)
    ]
    for name in ("time", ""):
        recording = inspect(log(stamps, name).removeprefix(",emg\n")).recording
        assert recording.rate_hz == pytest.approx(200, rel=0.01)
        assert_array_equal(recording.samples, VALUES[:, None])


def test_uneven_stamps_are_reported(inspect):
    assert "uneven" in inspect(log(stalled())).recording.warnings[0]


@pytest.mark.parametrize("burst_s", [1e-6, 0.03])
def test_a_gap_keeps_later_samples_at_their_time(inspect, burst_s):
    found = inspect(log(np.ceil(EVEN_S / burst_s) * burst_s, rows=np.r_[:1000, 1600:4000]))
    ((_, onset_s, duration_s),) = found.recording.gaps
    assert (onset_s, duration_s) == pytest.approx((5, 3), abs=0.03)
    assert found.n_stored == 3400
    assert_array_equal(found.recording.samples[-2400:, 0], VALUES[1600:])
    assert any("gaps in the signal: 1" in warning for warning in found.recording.warnings)


def test_pauses_between_many_trials_do_not_bend_the_rate(inspect):
    recording = inspect(log(EVEN_S + N // 400 * 3)).recording
    assert recording.rate_hz == pytest.approx(200)
    assert [gap[1:] for gap in recording.gaps] == [(2 + 5 * k, 3) for k in range(9)]


@pytest.mark.parametrize(("name", "column"), [("millis", 5 * N), ("counter", N % 256)])
def test_the_devices_own_count_shows_single_losses(inspect, name, column):
    found = inspect(log(column, name, np.delete(N, [255, 700])), rate_hz=200)
    expected = VALUES.copy()
    expected[[255, 700]] = VALUES[[254, 699]]
    assert_array_equal(found.recording.samples[:, 0], expected)
    assert (found.n_stored, found.recording.gaps) == (3998, ())


@pytest.mark.parametrize("jump_s", [-10, 86_400])
def test_a_clock_that_jumps_gives_a_short_gap(inspect, jump_s):
    recording = inspect(log(EVEN_S + jump_s * (N >= 2000))).recording
    assert recording.rate_hz == pytest.approx(200)
    assert recording.gaps[0].onset_s == pytest.approx(10)
    assert len(recording.samples) < 4100
    assert "the clock jumps" in recording.warnings[0]


def test_a_small_file_cannot_fill_the_memory_with_pauses(inspect):
    with pytest.raises(DriverError, match="its pauses add up"):
        inspect(log(N / 10_000 + N // 400 * 590))


def test_a_rate_that_wanders_is_resampled(inspect):
    stamps_s = np.cumsum(np.where(N < 2000, 0.004, 0.0066))
    text = "time_s,emg\n" + "".join(f"{at_s},{at_s}\n" for at_s in stamps_s)
    recording = inspect(text, columns=("emg",)).recording
    grid_s = np.arange(len(recording.samples)) / recording.rate_hz
    assert np.abs(recording.samples[:, 0] - grid_s).max() < 0.3
    assert "resampled" in recording.warnings[0]


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_an_inferred_unit_is_never_silent(inspect, scale):
    found = inspect(log(EVEN_S * scale, "time"))
    assert found.rate_hz == pytest.approx(200)
    assert "--rate" in found.recording.warnings[0]


def test_a_rate_that_contradicts_the_stamps_is_reported(inspect):
    recording = inspect(log(EVEN_S), rate_hz=250).recording
    assert recording.rate_hz == 250
    assert "200 Hz follows from the time stamps" in recording.warnings[0]
