import numpy as np
import pytest
from scipy.linalg import logm

from emgd.models.recipes.default.augmentation import moved, turned
from emgd.models.recipes.default.examples import patterns_at
from emgd.models.recipes.default.features import EnvelopePattern, RawPattern, Window

RAW = RawPattern(step_samples=25, floor=1e-12)
RANDOM = np.random.default_rng(0)
WINDOW = RANDOM.normal(size=(200, 6)) @ (np.eye(6) + 0.3 * RANDOM.normal(size=(6, 6)))


def of(window, pattern=RAW):
    steps = window.reshape(*window.shape[:-2], -1, 25, 6)
    return pattern.of(pattern.powers(steps), window[..., -pattern.n_recent_samples :, :])


def test_raw_rows_are_log_powers_and_the_logarithm_of_the_covariance():
    pattern, covariance = of(WINDOW), WINDOW[-150:].T @ WINDOW[-150:] / 150
    for row, span in enumerate([WINDOW[-50:], WINDOW[-100:], WINDOW[:100]]):
        np.testing.assert_allclose(pattern[row], np.log(np.mean(span**2, axis=0)))
    ridge = 0.01 * np.exp(np.log(np.diag(covariance)).mean())
    expected = logm(covariance + ridge * np.eye(6))
    np.testing.assert_allclose(pattern[3], np.diag(expected), atol=1e-8)
    np.testing.assert_allclose(pattern[4, :-1], np.diag(expected, 1), atol=1e-8)


def test_gain_adds_a_constant_to_the_level_rows_alone():
    change = of(10 * WINDOW) - of(WINDOW)
    np.testing.assert_allclose(change[: RAW.n_level_rows], np.log(100))
    np.testing.assert_allclose(change[RAW.n_level_rows :], 0, atol=1e-8)


def test_turning_a_pattern_is_turning_the_electrodes():
    here, one_on = of(WINDOW), of(np.roll(WINDOW, 1, axis=1))
    found = turned(np.stack([here, here]).astype(np.float32), ((0, 6),), np.array([1, 0.5]))
    np.testing.assert_allclose(found, [one_on, (here + one_on) / 2], atol=1e-5)


def test_a_batch_gives_what_each_window_gives_and_silence_is_finite():
    windows = np.stack([WINDOW, 0 * WINDOW])
    np.testing.assert_allclose(of(windows), [of(window) for window in windows])
    assert np.isfinite(of(windows)).all()


def test_an_envelope_gives_its_level_and_its_rises():
    doubling = 99 + 2.0 ** np.arange(17)[:, None]
    pattern = EnvelopePattern(1, baseline=np.array([100.0]), floor=np.array([1.0]))
    pattern = pattern.of(pattern.powers(doubling[:, None]), doubling[-1:])
    np.testing.assert_allclose(pattern[:, 0] / np.log(4), [16, 1, 2, 4, 8, 12, 16])


def test_mirroring_a_pattern_is_mirroring_the_electrodes():
    mirrored = of(np.roll(WINDOW[:, ::-1], 2, axis=1))
    np.testing.assert_allclose(moved(of(WINDOW)[None], RAW, ((0, 6),), 2, True)[0], mirrored)


@pytest.mark.parametrize(
    "pattern",
    [RawPattern(5, 1e-3, ((16, 28), (8, 16))), EnvelopePattern(5, np.zeros(6), np.ones(6))],
)
def test_training_sees_the_patterns_that_a_running_model_sees(pattern):
    steps = WINDOW.reshape(40, 5, 6)
    window, live = Window(pattern, steps[0]), []
    for block in steps:
        window.push(block)
        live.append(window.pattern())
    batch = np.concatenate(list(patterns_at(steps, pattern, np.arange(40))))
    np.testing.assert_allclose(batch, live, atol=1e-9)
