import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.drivers import ReadOptions
from emgd.drivers.decoders.text import TextDecoder
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.recordings.read import inspect_recording
from emgd.drivers.simulation.encoder import TextEncoder
from emgd.drivers.source import LinkCounters
from tests.support.decoding import cut, decode
from tests.support.sources import connected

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
    assert rows_of(b"\n" + line * 5) == [[1, -2.5]] * 5


def test_the_first_line_may_be_cut_and_is_dropped():
    assert rows_of(b"23\n1023\n1022\n1021\n10") == [[1023], [1022], [1021]]


@pytest.mark.parametrize(
    "banner",
    [
        b"\xf0\x00\xfe\n7\n\x80\x81\nboot\n",
        b"\nMyoWare v2.0\r\nRate: 2000\r\nChannels: 1\r\n",
        b"\nEMG:\nraw,envelope\n",
        b"\n115200\nready\n",
        b"Starting\n",
        b"\n\xfe\x01\n",
        b"\n1_0\n2_0\n3_0\n",
    ],
)
def test_neither_a_banner_nor_half_a_line_after_it_gives_a_sample(banner):
    assert rows_of(banner + b"23\n1021\n1022\n1023\n")[-3:] == [[1021], [1022], [1023]]
    assert len(rows_of(banner + b"23\n1021\n1022\n1023\n")) == 3


def test_messages_and_damaged_lines_among_samples_are_dropped():
    data = b"\n3,3\n2,2\n1,1\nbattery: 87\n4,4\n5\n6,6\n7,78,8\nOK\n9,9\n"
    assert rows_of(data) == [[n, n] for n in (3, 2, 1, 4, 6, 9)]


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
    rows, counters = decode(TEXT, [b"\n3,3\n2,2\n1,1\n", b"4,4\n5,%s\n6,6\n7,7\n" % word])
    assert rows == [[3, 3], [2, 2], [1, 1], [4, 4], None, [6, 6], [7, 7]]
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


A, B = np.random.default_rng(0).integers(100, 1000, (2, 400)).tolist()
SKETCHES = {
    "millis first": "{ms},{a},{b}",
    "micros last, wrapping": "{a}\t{b}\t{us}",
    "signed 16-bit millis": "{a} {short} {b}",
    "seconds": "{s:.3f};{a};{b}",
    "counter of 8 bits": "{a},{n8},{b}",
    "counter to 100": "{n100},{a},{b}",
    "counter and clock": "{n8},{ms},{a},{b}",
    "labelled clock": "t:{ms} a:{a} b:{b}",
    "clock as a label": "{ms}: {a}, {b}",
    "labelled counter": "Sensor 1 raw: {a}, Sensor 2 raw: {b}, n={n100}",
    "json": '{{"millis": {ms}, "a": {a}, "b": {b}}}',
    "a line each": "time: {ms}\nflexor: {a}\nextensor: {b}",
    "words and motion": "DATA,{ms},EMG1:{a},EMG2:{b},ax:0.{a},{state}",
}
UNCLOCKED = {
    "constant words": "EMG,{a},{b},END",
    "units": "Left {a} mV | Right {b} mV",
    "a verdict": "a={a} b={b} -> {state}",
    "colours": "\x1b[0;32m{a},{b}\x1b[0m",
    "names that mislead": "S:{a} sample:{b}",
    "a loop time": "a:{a} b:{b} time:{b}",
    "letters": "A{a},B{b}",
    "teleplot": ">ch1:{a}\n>ch2:{b}",
    "a rule between frames": "a: {a}\nb: {b}\n--------",
    "bare values between rules": "--------\n{a}\n{b}",
    "labels on their own lines": "Left:\n{a}\nRight:\n{b}",
}


def printed(form, rows=range(400)):
    def line(n):
        counts = {"ms": 1500 + 10 * n, "us": (10_000 * (n - 200)) % 2**32, "s": 3 + n / 100}
        counts |= {"n8": (n + 56) % 256, "n100": n % 100, "short": (10 * n - 2000) % 2**16 - 2**15}
        return form.format(a=A[n], b=B[n], state=("RELAX", "FLEX")[n // 50 % 2], **counts)

    return ("\r\n" + "\r\n".join(map(line, rows)) + "\r\n").encode()


@pytest.mark.parametrize("form", SKETCHES | UNCLOCKED)
@settings(max_examples=2)
@given(cuts=CUTS)
def test_a_port_and_its_saved_log_give_the_same_channels(tmp_path, form, cuts):
    data, expected = printed((SKETCHES | UNCLOCKED)[form]), np.transpose([A, B]).tolist()
    assert decode(TEXT, cut(data, cuts))[0] == expected
    (tmp_path / "log.txt").write_bytes(b"Starting up...\r\n" + data)
    assert inspect_recording(tmp_path / "log.txt").recording.samples.tolist() == expected


@pytest.mark.parametrize("form", SKETCHES)
def test_a_clock_or_counter_counts_the_losses_also_across_its_wrap(form):
    lost = {30, 150, 198, 199, 200, 201, *range(300, 340)}
    rows, counters = decode(TEXT, [printed(SKETCHES[form], sorted({*range(400)} - lost))])
    assert rows == [None if n in lost else [A[n], B[n]] for n in range(400)]
    assert counters.lost_samples == len(lost)


@pytest.mark.parametrize("period_ms", [0.1, 0.2, 0.4, 1.25, 2.5, 10.3, 101.2])
def test_a_clock_that_ticks_unevenly_counts_no_loss(period_ms):
    data = "".join(f"{int(70 + n * period_ms)},{a}\n" for n, a in enumerate(A))
    assert rows_of(b"\n" + data.encode()) == [[a] for a in A]


@pytest.mark.parametrize("rate_hz", [10, 100, 1000])
def test_a_clock_is_known_within_a_second_however_long_ago_the_banner_was(rate_hz):
    decoder, waits_s = TextDecoder(LinkCounters()), []
    decoder.feed(b"\nStarting\n", 50.0)
    for n, a in enumerate(A):
        for block in decoder.feed(b"%d,%d\n" % (3000 + 1000 * n // rate_hz, a), 53 + n / rate_hz):
            assert (block.samples.shape[1], block.n_lost) == (1, 0)
            waits_s.append(n / rate_hz)
    assert waits_s[0] <= 1


def test_a_damaged_clock_costs_one_sample_and_a_reset_is_a_restart():
    data = printed("{ms},{a}").replace(b"\n3500,", b"\n350,") + printed("{ms},{a}", range(9))
    blocks = TextDecoder(LinkCounters()).feed(data)
    found = [(len(one.samples), one.n_lost, one.is_restart) for one in blocks]
    assert found == [(200, 0, False), (199, 1, False), (9, 0, True)]


def test_the_order_of_channels_does_not_depend_on_where_one_joins(tmp_path):
    lines = printed("raw: {a}\r\nenvelope: {b}").splitlines(keepends=True)
    for first in (0, 1):
        data = b"".join(lines[first:])
        assert [row[0] for row in rows_of(data)] == B[:-1]
    (tmp_path / "log.txt").write_bytes(data)
    assert inspect_recording(tmp_path / "log.txt").recording.channel_names == ("envelope", "raw")


def test_a_frame_that_lacks_a_line_is_lost_and_shifts_no_channel():
    data = printed("a:{a}\r\nb:{b}", range(9)).replace(b"b:%d\r\n" % B[5], b"")
    assert rows_of(data) == [None if n == 5 else [A[n], B[n]] for n in range(9)]


SECONDS = np.arange(400) / 100
RISING = {
    "drift": np.rint(200 + 20 * SECONDS),
    "noisy": np.rint(200 + 300 * SECONDS + np.random.default_rng(0).normal(0, 2, 400)),
    "swell": np.rint(500 - 400 * np.cos(SECONDS)),
    "settling": np.round(900 * (1 - np.exp(-SECONDS)), 2),
    "volts": np.round(0.5 + 0.1 * SECONDS, 3),
    "steps of 3": 200 + 3 * np.arange(400),
}


@pytest.mark.parametrize("signal", RISING)
def test_a_signal_that_rises_slowly_is_no_clock(tmp_path, signal):
    expected = np.transpose([A, RISING[signal]]).tolist()
    lines = [b"%g,%g\n" % (a, b) for a, b in expected]
    decoder = TextDecoder(LinkCounters(), whole=True)
    blocks = [one for at, line in enumerate(lines) for one in decoder.feed(line, SECONDS[at])]
    assert np.concatenate([one.samples for one in blocks]).tolist() == expected
    (tmp_path / "log.txt").write_bytes(b"".join(lines))
    found = inspect_recording(tmp_path / "log.txt", ReadOptions(rate_hz=100))
    assert found.recording.samples.tolist() == expected


def test_a_ramp_that_passed_for_a_counter_returns_when_it_levels_off():
    ramp = [*range(150), *(150 + a % 3 for a in A[:100])]
    data = b"\n" + b"".join(b"%d,%d\n" % pair for pair in zip(B, ramp, strict=False))
    blocks = TextDecoder(LinkCounters()).feed(data)
    assert (blocks[-1].samples.shape[1], blocks[-1].is_restart) == (2, True)
    assert len(blocks[-1].samples) > 50


def test_a_stated_number_of_channels_keeps_the_clock():
    (block,) = TextDecoder(LinkCounters(), n_channels=3).feed(printed("{ms},{a},{b}"))
    assert block.samples[0].tolist() == [1500, A[0], B[0]]


@pytest.mark.parametrize("form", ["{ms},{a},{b}", "a:{a}\nb:{b}"])
def test_a_sketch_on_a_port(form):
    with connected("text", 2) as (device, reader):
        device.send_raw(b"Starting\n" + printed(form, range(1))[4:])
        device.send_raw(printed(form, range(200)))
        assert reader.take(200) == np.transpose([A, B])[:200].tolist()


@pytest.mark.parametrize("line", ["Error: sensor 1 not found", "Connecting, attempt {n100}"])
def test_a_message_that_repeats_is_no_signal(line):
    assert rows_of(printed(line, range(90))) == []


def test_half_a_line_after_a_reset_is_dropped():
    data = b"\n1021\n1022\n1023\nRestarting\n23\n1020\nOK\n1019\n"
    assert rows_of(data) == [[1021], [1022], [1023], [1020], [1019]]


@given(st.lists(st.floats(-1e20, 1e20), min_size=24, max_size=24), CUTS)
def test_values_come_back_exactly(values, cuts):
    samples = np.reshape([3, 3, 2, 2, 1, 1, *values], (-1, 2))
    data = b"\n" + b"".join(TextEncoder().encode(samples))
    assert decode(TEXT, cut(data, cuts))[0] == samples.tolist()


ODD_LINES = st.sampled_from(
    [
        b"5",
        b"1,2,3",
        b"nan,1",
        b"a:1,b:2",
        b" ",
        b"1e,2",
        b"1e40,1",
        b"-,1",
        b"1,",
        b",1",
        b"OK",
        b"1.5,2",
        b"99,1\r",
        b"1,2,\n3",
        b"a:1\nb:2",
        b"1 2",
        b"-0,1",
    ]
)


@given(st.lists(st.one_of(st.just(b"7,8\r\n5,6\n3,4\n1,2"), ODD_LINES, st.binary())), CUTS)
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
    assert decoder.feed(b"\n0\n1\n2\n3\n")[0].samples.tolist()[-3:] == [[1], [2], [3]]
