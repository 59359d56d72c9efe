import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.tsa.ar_model import AutoReg

from emgd.models.errors import ModelError
from emgd.models.recipes.published.features import FEATURES, Context, FeatureSet

WORKED = [1.0, -2.0, 3.0, 3.0, -4.0, 2.0, 5.0, -1.0]
BY_HAND = {
    "duration": 0.07,
    "iemg": 21,
    "mav": 3,
    "mmav": (0.5 * 1 + 2 + 3 + 3 + 4 + 2 + 0.5 * 5 + 0.5 * 1) / 8,
    "energy": 69 / 7,
    "rms": (69 / 8) ** 0.5,
    "maximum": 5,
    "wl": 30,
    "aac": 30 / 8,
    "zc": 5 / 7,
    "ssc": 3 / 6,  # the level step at 3, 3 changes no sign
}
BY_LIBRARY = {
    "variance": stats.tvar,
    "std": stats.tstd,
    "skewness": lambda x: stats.skew(x, bias=False),
    "kurtosis": lambda x: stats.kurtosis(x, bias=False),
    "ar": lambda x: AutoReg(x, 4, trend="n").fit().params,
    "arc": lambda x: AutoReg(x, 4, trend="c").fit().params,
}


def value(name, samples):
    return FEATURES[name](np.array(samples, float)[None, None], Context(100.0))[0, 0]


def test_every_feature_has_a_reference():
    assert set(FEATURES) == {*BY_HAND, *BY_LIBRARY}


@pytest.mark.parametrize("name", BY_HAND)
def test_matches_a_case_worked_from_the_definition(name):
    assert value(name, WORKED) == pytest.approx(BY_HAND[name])


@pytest.mark.parametrize("name", BY_LIBRARY)
@pytest.mark.parametrize(("n", "scale", "offset"), [(12, 1, 0), (600, 1e-6, 0), (600, 40, 2000)])
def test_matches_scipy_and_statsmodels(name, n, scale, offset):
    noise = np.random.default_rng(n).gamma(2, size=n)
    samples = offset + scale * signal.lfilter([1], [1, -0.9, 0.2], noise)
    np.testing.assert_allclose(value(name, samples), BY_LIBRARY[name](samples), rtol=1e-5)


@pytest.mark.parametrize(("name", "n"), [("variance", 2), ("skewness", 3), ("kurtosis", 4)])
def test_matches_scipy_on_the_fewest_samples_that_define_it(name, n):
    assert value(name, WORKED[:n]) == pytest.approx(BY_LIBRARY[name](WORKED[:n]))


@pytest.mark.parametrize("name", FEATURES)
def test_is_finite_on_flat_and_very_short_segments(name):
    for n in range(1, 9):
        for samples in (WORKED[:n], [0.0] * n, [0.1] * n, [32767.0] * n):
            assert np.isfinite(value(name, samples)).all()


def test_a_flat_segment_has_a_level_and_no_shape():
    flat = [0.1] * 50
    for name in ("variance", "std", "wl", "aac", "zc", "ssc", "skewness", "kurtosis"):
        assert value(name, flat) == 0
    np.testing.assert_allclose(value("arc", flat), [0.1, 0, 0, 0, 0])
    assert value("ar", flat).sum() == pytest.approx(1)


def test_each_column_is_what_its_name_says():
    features = FeatureSet(("duration", "rms", "ar", "arc"), Context(100.0))
    segments = np.random.default_rng(0).normal(size=(3, 2, 80))
    row = dict(zip(features.columns(2), features.describe(segments)[2], strict=True))
    assert len(row) == 1 + 2 * (1 + 4 + 5)
    assert row["rms", 1] == pytest.approx(value("rms", segments[2, 1]))
    assert row["ar1", 1] == pytest.approx(value("ar", segments[2, 1])[0])
    assert row["arc0", 0] == pytest.approx(value("arc", segments[2, 0])[0])


def test_an_unknown_feature_suggests_the_nearest():
    with pytest.raises(ModelError, match="Did you mean 'kurtosis'"):
        FeatureSet(("kurtoses",), Context(100.0))
