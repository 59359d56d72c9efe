import numpy as np

from emgd.models import LabelledSignal
from emgd.models.signal.stuck import StuckWatch, learn_stillness

NOISE = np.random.default_rng(0).normal(size=(3000, 2))


def dead_steps(training, kind, samples):
    """The steps of 25 ms at which any channel counts as dead."""
    watch = StuckWatch(learn_stillness([LabelledSignal(training, 1000)], [0, 1], kind), 1000)
    return [at for at, block in enumerate(samples.reshape(-1, 25, 2)) if watch.step(block)]


def test_a_raw_channel_is_dead_from_soon_after_it_sticks_until_it_has_settled_again():
    samples = NOISE.copy()
    samples[1000:2000, 1] = 4095
    dead = dead_steps(NOISE, "raw", samples)
    assert 43 <= dead[0] <= 45
    assert 98 <= dead[-1] <= 100


def test_an_envelope_may_rest_still_for_ever_but_not_stay_at_the_rail():
    training = np.r_[np.zeros((2000, 2)), 500 + NOISE]
    assert dead_steps(training, "envelope", np.zeros((60_000, 2))) == []
    assert dead_steps(training, "envelope", np.full((1000, 2), 1023.0))[0] <= 11


def test_an_envelope_that_was_never_still_is_dead_when_it_is():
    assert dead_steps(500 + NOISE, "envelope", np.zeros((5000, 2)))
