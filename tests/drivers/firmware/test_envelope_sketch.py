"""The real sketch, compiled and run on a simulated ATmega328P."""

import subprocess
from importlib import resources
from typing import NamedTuple

import numpy as np
import pytest

from emgd.drivers.decoders.packets import PacketDecoder
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.source import LinkCounters
from tests.support.firmware import CLOCK_HZ, compile_runner, compile_sketch

SKETCH = resources.files("emgd.drivers") / "firmware/envelope/envelope.ino"
RUN_S = 0.6
MILLIVOLTS = np.r_[0, 5000, np.random.default_rng(0).integers(0, 5001, 2000)]


class Run(NamedTuple):
    sent: bytes
    conversion_cycles: list[int]
    baud: int


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    return compile_runner("run_board", tmp_path_factory.mktemp("board"))


@pytest.fixture(scope="module", params=["avr-gcc alone", "with the Arduino core"])
def run(request, board, tmp_path_factory):
    with_core = request.param == "with the Arduino core"
    firmware = compile_sketch(SKETCH, tmp_path_factory.mktemp("firmware"), with_core)
    applied = " ".join(map(str, MILLIVOLTS))
    output = subprocess.check_output([board, firmware, str(RUN_S)], input=applied, text=True)
    lines = [line.split() for line in output.splitlines()]
    sent, cycles, bauds = (
        [int(line[1]) for line in lines if line[0] == kind] for kind in ("uart", "adc", "baud")
    )
    return Run(bytes(sent), cycles, bauds[0])


def test_the_bytes_sent_decode_to_the_applied_input(run):
    profile, counters = load_profile("envelope"), LinkCounters()
    blocks = PacketDecoder(profile.layout, profile.rate_hz, counters).feed(run.sent)
    samples = np.concatenate([block.samples for block in blocks])[:, 0]
    assert len(samples) == pytest.approx(RUN_S * profile.rate_hz, abs=8)
    np.testing.assert_allclose(samples, MILLIVOLTS[: len(samples)] * 1023 / 5000, atol=1)
    assert (counters.lost_samples, counters.junk_bytes) == (0, 0)


def test_sampling_is_even_and_at_the_profiles_rate(run):
    periods = np.arange(len(run.conversion_cycles)) * CLOCK_HZ / load_profile("envelope").rate_hz
    assert np.ptp(run.conversion_cycles - periods) < 2e-6 * CLOCK_HZ


def test_the_baud_rate_is_within_what_a_uart_tolerates(run):
    assert run.baud == pytest.approx(load_profile("envelope").serial.baud, rel=0.025)
