import numpy as np
import pytest

from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.fitting import fit_to_converter

SLEEVE = load_profile("sleeve").expected
MIDDLE = "moved to the middle of the range"


@pytest.mark.parametrize(
    ("values", "gain", "sent", "change"),
    [
        ([0, 4095], None, [0, 4095], ""),
        ([511, 513], None, [511, 513], ""),
        ([-0.2, 99.7], None, [0, 100], ""),
        ([-2048, 2047], None, [0, 4095], MIDDLE),
        ([9000, 9101], None, [1997, 2098], MIDDLE),
        ([-5000, 5000], None, [798, 3298], f"multiplied by 0.25, {MIDDLE}"),
        ([0.0, 0.001], None, [0, 2097], "multiplied by 2097152"),
        ([-500, 500], 10, [0, 4095], f"multiplied by 10, {MIDDLE} and clipped"),
    ],
)
def test_samples_change_no_more_than_they_must(values, gain, sent, change):
    fitted, told = fit_to_converter(np.array(values, float)[:, None], SLEEVE, gain)
    assert (fitted.ravel().tolist(), told) == (sent, change)


def test_text_takes_any_value():
    samples = np.array([[1e-9], [1e9]])
    assert fit_to_converter(samples, None)[0].tolist() == samples.tolist()
