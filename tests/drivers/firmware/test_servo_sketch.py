"""The real sketch, compiled and run on a simulated ATmega328P, and judged by its pulses."""

from binascii import crc_hqx

import numpy as np
import pytest

from emgd.daemon.client import State
from emgd.daemon.tools.bridge.control_map import TOP_SPEED
from emgd.daemon.tools.bridge.servo import encode_line
from emgd.daemon.tools.bridge.targets import Output
from tests.support.firmware import ServoBoard, compile_servo_board

BEAT_S = 0.02
JITTER_US = 4


@pytest.fixture(scope="module", params=[False, True], ids=["alone", "with the Arduino core"])
def command(request, tmp_path_factory):
    return compile_servo_board(tmp_path_factory.mktemp("servo"), with_core=request.param)


@pytest.fixture
def board(command):
    with ServoBoard(command) as board:
        board.run(0.01)
        yield board


def line(*positions, name=None):
    axes = {str(number): position for number, position in enumerate(positions)}
    return encode_line(Output([], name, name, axes, State(healthy=True)))


def signed(text):
    return b"%s*%04X\n" % (text, crc_hqx(text, 0))


def repeat(board, data, n_beats=5):
    return b"".join(board.run(BEAT_S, data) for _ in range(n_beats))


def test_no_pulse_comes_before_a_line_or_for_a_servo_that_no_line_names(board):
    assert board.run(0.3).startswith(signed(b"at"))
    assert not any(board.pulses.values())
    repeat(board, line(0.5, 0.5))
    assert [servo for servo, pulses in board.pulses.items() if pulses] == [1, 2]


def test_six_servos_get_their_widths_fifty_times_a_second_even_from_the_longest_lines(board):
    positions = (0, 1, 0.25, 0.5, 0.999, 0.013)
    repeat(board, line(*positions, name="握 *\n" * 10), 25)
    for servo, position in enumerate(positions, 1):
        starts_s, widths_us = np.transpose(board.pulses[servo])
        assert len(widths_us) > 20
        np.testing.assert_allclose(widths_us, 1000 + 1000 * position, atol=JITTER_US)
        np.testing.assert_allclose(np.diff(starts_s), 0.02, atol=1e-5)


def test_it_keeps_up_with_the_fastest_axis_but_never_jumps(board):
    for position in np.arange(0, 1.001, TOP_SPEED * BEAT_S):
        board.run(BEAT_S, line(position))
    repeat(board, line(1), 2)
    assert board.widths_us()[-1] == pytest.approx(2000, abs=JITTER_US)
    repeat(board, line(0), 30)
    assert board.widths_us()[-1] == pytest.approx(1000, abs=JITTER_US)
    assert np.abs(np.diff(board.widths_us())).max() < 42 + JITTER_US


@pytest.mark.parametrize("noise", [b"", line(1).replace(b"1000", b"0999")], ids=["none", "damaged"])
def test_it_stops_within_300_ms_of_the_last_good_line_and_says_where(board, noise):
    repeat(board, line(0))
    last_line_s = board.now_s
    board.run(BEAT_S, line(1))
    replies = repeat(board, noise, 40)
    widths_us = board.widths_us(since_s=last_line_s + 0.3 - BEAT_S)
    assert len(widths_us) > 20
    assert np.ptp(widths_us) < JITTER_US
    assert 1200 < widths_us[0] < 1600
    assert replies.endswith(signed(b"at 420"))
    assert widths_us[0] == pytest.approx(1420, abs=JITTER_US)


def test_no_damaged_line_moves_a_servo(board):
    good = line(0.9, 0.9)
    flipped = [
        good[:at] + bytes([good[at] ^ 1 << bit]) + good[at + 1 :]
        for at in range(len(good) - 1)
        for bit in range(8)
    ]
    cut = [good[:at] + good[at + 1 :] for at in range(len(good) - 1)]
    cut += [good[:at] + b"\n" for at in range(len(good) - 1)]
    fields = [b"1001", b"-5", b"9x", b"00900", b"65636", b"900 ", b" 900", b"9 9 9 9 9 9 9"]
    senseless = [signed(b"ready - - " + field) for field in fields] + [signed(b"at 900")]
    repeat(board, line(0.1, 0.1))
    for damaged in (*flipped, *cut, *senseless, good[:-1] + good, b"9" * 200 + b"\n"):
        board.run(0.025, damaged)
    np.testing.assert_allclose(board.widths_us(1) + board.widths_us(2), 1100, atol=JITTER_US)
    repeat(board, good.replace(b"\n", b"\r\n"), 25)
    assert board.widths_us(2)[-1] == pytest.approx(1900, abs=JITTER_US)


def test_the_servos_keep_their_places_through_a_reset(board):
    repeat(board, line(0.7, 0.2))
    board.reset()
    since_s = board.now_s
    assert board.run(0.2).startswith(signed(b"at 700 200"))
    assert board.widths_us(1, since_s)[-5:] == pytest.approx([1700] * 5, abs=JITTER_US)
