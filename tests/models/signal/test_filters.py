import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from emgd.models import ModelError
from emgd.models.signal.filters import NO_FILTER, CausalFilter, band_pass, comb
from tests.support.chunking import cuts

SECTIONS = np.vstack([band_pass(1000, 20, 450), comb(1000, 50, 3)])
NOISE = 30_000 + np.random.default_rng(0).normal(size=(700, 3))


@given(cuts(len(NOISE)))
def test_any_chunking_gives_scipys_output(places):
    settled = signal.sosfilt_zi(SECTIONS)[:, :, None] * NOISE[0]
    expected, _ = signal.sosfilt(SECTIONS, NOISE, axis=0, zi=settled)
    stage = CausalFilter(SECTIONS)
    pieces = [stage.process(piece) for piece in np.split(NOISE, places)]
    np.testing.assert_allclose(np.concatenate(pieces), expected, atol=1e-7)


def test_an_offset_makes_no_step():
    assert np.abs(CausalFilter(SECTIONS).process(np.full((200, 2), 2048.0))).max() < 1e-8


@pytest.mark.parametrize(("tone_hz", "gain"), [(2, 0), (50, 0), (150, 0), (80, 1), (300, 1)])
def test_it_passes_emg_and_stops_drift_and_hum(tone_hz, gain):
    tone = np.sin(2 * np.pi * tone_hz * np.arange(3000) / 1000)[:, None]
    assert CausalFilter(SECTIONS).process(tone)[2000:].std() * 2**0.5 == pytest.approx(
        gain, abs=0.02
    )


def test_no_sections_change_nothing():
    np.testing.assert_array_equal(CausalFilter(NO_FILTER).process(NOISE), NOISE)


def test_a_rate_too_low_for_the_band_names_the_cure():
    with pytest.raises(ModelError, match=r"at 40 Hz.*kind=.envelope"):
        band_pass(40, 20, 450)
