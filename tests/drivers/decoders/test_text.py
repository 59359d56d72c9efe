import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.drivers.decoders.text import TextDecoder
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.encoder import TextEncoder
from emgd.drivers.source import LinkCounters
from tests.support.decoding import cut, decode

TEXT = load_profile("text")
CUTS = st.lists(st.integers(0, 10**6), max_size=12)


def rows_of(data):
    return decode(TEXT, [data])[0]


@pytest.mark.parametrize(
    "line",
    [
        b"1,-2.5\n",
        b"1, -2.50,\r\n",
        b" 1 -2.5 \r",
        b"1\t-25e-1\n\n",
        b"+1;-2.5\n",
        b"Label 1:1,Label 2:-2.5\n",
        b"raw_0: 1\tEMG = -2.5\n",
        b"1 env:-2.5\n",
        "µV:1 mV:-2.5\n".encode(),
    ],
)
def test_the_ways_in_which_sketches_print(line):
    assert rows_of(line * 6) == [[1, -2.5]] * 5


def test_the_first_line_may_be_cut_and_is_dropped():
    assert rows_of(b"23\n1023\n1022\n1021\n10") == [[1023], [1022], [1021]]


@pytest.mark.parametrize(
    "banner",
    [
        b"\xf0\x00\xfe\n7\n\x80\x81\n",
        b"\nMyoWare v2.0\r\nRate: 2000\r\nChannels: 1\r\n",
        b"\nEMG:\nraw,envelope\n",
        b"\n115200\nready\n",
        b"\n1_0\n2_0\n3_0\n",
    ],
)
def test_a_banner_gives_no_sample(banner):
    assert rows_of(banner + b"1\n2\n3\n") == [[1], [2], [3]]


def test_messages_and_damaged_lines_among_samples_are_dropped():
    data = b"\n1,1\n2,2\n3,3\nbattery: 87\n4,4\n5\n6,6\n7,78,8\nOK\n9,9\n"
    assert rows_of(data) == [[n, n] for n in (1, 2, 3, 4, 6, 9)]


@pytest.mark.parametrize(
    "line", [b"1-2,", b"1,2.3.4", b"1,2-", b"-,1", b".,1", b"1,--2", b",", b"1,"]
)
def test_a_line_that_only_looks_like_numbers_is_dropped(line):
    rows, _ = decode(TEXT, [b"\n" + b"7,8\n" * 3, line + b"\n", b"7,8\n" + line + b"\n"])
    assert rows == [[7, 8]] * 4


def test_a_digit_within_noise_is_no_sample():
    assert rows_of(b"\n1\n2\n3\n\xfe\x01\n7\n\xff\n4\n5\n6\n") == [[n] for n in range(1, 7)]


@pytest.mark.parametrize("word", [b"nan", b"inf", b"-inf", b"ovf", b"1e39", b"1e999", b"9" * 40])
def test_a_frame_that_is_no_number_is_lost(word):
    rows, counters = decode(TEXT, [b"\n1,1\n2,2\n3,3\n", b"4,4\n5,%s\n6,6\n7,7\n" % word])
    assert rows == [[1, 1], [2, 2], [3, 3], [4, 4], None, [6, 6], [7, 7]]
    assert counters.lost_samples == 1


def test_a_lasting_change_of_channels_is_a_restart():
    blocks = TextDecoder(LinkCounters()).feed(b"\n" + b"1\n" * 5 + b"1,2\n" * 30)
    assert [(one.samples.shape, one.is_restart) for one in blocks] == [
        ((5, 1), False),
        ((30, 2), True),
    ]


def test_half_a_line_is_not_joined_to_what_follows_a_silence():
    decoder = TextDecoder(LinkCounters())
    decoder.feed(b"\n510\n511\n512\n51")
    decoder.interrupt()
    assert decoder.feed(b"300\n301\n")[0].samples.tolist() == [[301]]


@given(st.lists(st.floats(-1e20, 1e20), min_size=24, max_size=24), CUTS)
def test_values_come_back_exactly(values, cuts):
    samples = np.reshape(values, (-1, 2))
    data = b"\n" + b"".join(TextEncoder().encode(samples))
    assert decode(TEXT, cut(data, cuts))[0] == samples.tolist()


ODD_LINES = st.sampled_from([b"5", b"1,2,3", b"nan,1", b"a:1,b:2", b" ", b"1e,2", b"1e40,1"])


@given(st.lists(st.one_of(st.just(b"1,2\r\n3,4\n5,6\n7,8"), ODD_LINES, st.binary())), CUTS)
@settings(max_examples=150)
def test_cuts_change_nothing_whatever_the_bytes(lines, cuts):
    data = b"\n" + b"\n".join(lines) + b"\n"
    bytewise = decode(TEXT, cut(data, range(len(data))))
    assert decode(TEXT, [data]) == bytewise
    assert decode(TEXT, cut(data, cuts)) == bytewise


@pytest.mark.parametrize("kind", ["noise", "no line end"])
def test_junk_gives_no_sample_in_bounded_memory(kind):
    junk = random.Random(0).randbytes(1_000_000) if kind == "noise" else b"12345," * 170_000
    decoder, pieces = TextDecoder(LinkCounters()), cut(junk, range(0, len(junk), 4000))
    tracemalloc.start()
    assert not any(decoder.feed(piece) for piece in pieces)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 200_000
    assert decoder.feed(b"\n1\n2\n3\n")[0].samples.tolist() == [[1], [2], [3]]
