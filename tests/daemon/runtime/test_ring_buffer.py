import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgd.daemon.runtime.ring_buffer import LinkDown, RingBuffer
from emgd.drivers.source import SignalInfo


def numbered(first, n_samples):
    return np.arange(first, first + n_samples)[:, None] * np.array([1.0, -1.0, 0.5])


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3), st.booleans()), max_size=60))
def test_every_sample_comes_out_in_its_place_or_is_counted(writes):
    ring = RingBuffer(itertools.count(0, 0.02).__next__, capacity_values=200)
    blocks, n_sent, n_numbered = [], 0, 0
    for n_samples, n_lost, must_take in [*writes, (0, 0, True), (1, 0, True)]:
        ring.on_samples(numbered(n_numbered + n_lost, n_samples), n_lost)
        n_sent, n_numbered = n_sent + n_samples, n_numbered + n_lost + n_samples
        blocks += ring.take() if must_take else []
    at = 0
    for block in blocks:
        np.testing.assert_array_equal(
            block.samples, numbered(at + block.n_lost, len(block.samples))
        )
        at += block.n_lost + len(block.samples)
    assert at == n_numbered
    assert sum(len(block.samples) for block in blocks) + ring.overrun_samples == n_sent


def test_a_full_ring_counts_what_it_drops():
    ring = RingBuffer(lambda: 0.0, capacity_values=30)
    for first in (0, 8, 16):
        ring.on_samples(numbered(first, 8), 0)
    assert ring.overrun_samples == 16


def test_news_of_the_link_keeps_its_place_and_does_not_pile_up():
    ring = RingBuffer(lambda: 0.0)
    ring.on_samples(numbered(0, 2), 0)
    for _ in range(1000):
        ring.on_fault("no-device", "gone")
    ring.on_connect(SignalInfo(1, None))
    ring.on_samples(np.ones((2, 1)), 0)
    before, down, info, after = ring.take()
    assert (before.samples.shape, after.samples.shape) == ((2, 3), (2, 1))
    assert (down, info) == (LinkDown("no-device", "gone"), SignalInfo(1, None))


def test_loop_and_reader_sleep_until_the_next_decision():
    ring = RingBuffer(lambda: 0.0)
    assert not ring.wait(25, 25, 1000, timeout_s=0)
    assert ring.on_samples(numbered(0, 10), 0) == pytest.approx(0.015)
    assert ring.on_samples(numbered(0, 14), 0) == pytest.approx(0.001)
    assert not ring.wait(25, 25, 1000, timeout_s=0)
    assert ring.on_samples(numbered(0, 3), 0) == pytest.approx(0.023)
    assert ring.wait(25, 25, 1000, timeout_s=0)
    ring.take()
    assert not ring.wait(23, 25, 1000, timeout_s=0)
