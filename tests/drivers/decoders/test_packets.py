import random
import tracemalloc
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from emgd.drivers.decoders.layout import CHECKSUMS, EncodingName, PacketFormat
from emgd.drivers.profiles.profile import Profile, SerialLink
from emgd.drivers.simulation.encoder import PacketEncoder
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.receiver import make_decoder
from tests.support.decoding import cut, decode, random_samples, variant

COUNTED = ["envelope", "sleeve", "chords", "olimex", "cyton"]
STREAMS = [*COUNTED, "spikershield"]
CUTS = st.lists(st.integers(0, 10**6), max_size=40)


def packets_of(profile, n_packets):
    """Each packet's bytes, and each one's rows."""
    n_frames = profile.packet.frames
    samples = random_samples(profile, n_packets * n_frames)
    rows = samples.reshape(n_packets, n_frames, -1).tolist()
    return PacketEncoder(profile.layout).encode(samples), rows


def joined(lists):
    return [item for one in lists for item in one]


@given(
    st.sampled_from(get_args(EncodingName)),
    st.sampled_from(list(CHECKSUMS)),
    st.sampled_from(["u8", "u16le", "u16be", "u32le", "u32be"]),
    st.permutations(["counter", "samples", "??*3", "4?"]),
    st.integers(1, 5),
    CUTS,
)
@settings(max_examples=100)
def test_any_layout_comes_back_exactly(encoding, checksum, counter, fields, n_channels, cuts):
    form = PacketFormat(
        f"5D {' '.join(fields)} checksum 0A",
        encoding,
        frames=2,
        offset=3,
        scale=0.25,
        counter=counter,
        counter_step=2,
        checksum=checksum,
        checksum_from=1,
    )
    profile = Profile(channels=n_channels, rate_hz=500, serial=SerialLink(), packet=form)
    packets, rows = packets_of(profile, 12)
    del packets[8]
    rows[8] = [None, None]
    assert decode(profile, cut(b"".join(packets), cuts))[0] == joined(rows)


@pytest.mark.parametrize("name", STREAMS)
@given(cuts=CUTS, seed=st.integers(0, 1000))
def test_cuts_change_nothing_even_in_damaged_bytes(name, cuts, seed):
    profile, rng = variant(name), random.Random(seed)
    data = bytearray().join(packets_of(profile, 60)[0])
    for _ in range(5):
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(30)] = rng.choice([rng.randbytes(9), data[:7], b""])
    rows, counters = decode(profile, [bytes(data)])
    cut_rows, cut_counters = decode(profile, cut(bytes(data), cuts))
    assert cut_rows == rows
    assert cut_counters == counters


@pytest.mark.parametrize("name", COUNTED)
@given(junk=st.lists(st.binary(max_size=80), min_size=11, max_size=11), cuts=CUTS)
def test_junk_between_packets_costs_no_sample(name, junk, cuts):
    profile = variant(name)
    packets, rows = packets_of(profile, 30)
    runs = [b"".join(packets[at : at + 3]) for at in range(0, 30, 3)]
    data = b"".join(joined(zip(junk, [*runs, b""], strict=True)))
    assert decode(profile, cut(data, cuts))[0] == joined(rows)


@pytest.mark.parametrize("name", ["envelope", "sleeve", "chords", "olimex"])
def test_once_locked_even_a_lone_packet_between_junk_counts(name):
    profile, rng = variant(name), random.Random(0)
    packets, rows = packets_of(profile, 50)
    spoiled = [rng.randbytes(11) + packet for packet in packets[2:]]
    got, counters = decode(profile, packets[:2] + spoiled)
    assert got == joined(rows)
    assert counters.junk_bytes == 48 * 11


@pytest.mark.parametrize("name", STREAMS)
def test_noise_gives_no_sample_in_bounded_memory(name):
    decoder = make_decoder(variant(name), LinkCounters())
    pieces = cut(random.Random(1).randbytes(1_000_000), range(0, 1_000_000, 4000))
    tracemalloc.start()
    assert not any(decoder.feed(piece) for piece in pieces)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 200_000
    assert decoder.counters.junk_bytes > 999_000


@pytest.mark.parametrize("name", STREAMS)
def test_another_devices_bytes_give_no_sample(name):
    for other in set(STREAMS) - {name}:
        assert decode(variant(name), packets_of(variant(other), 200)[0])[0] == []


def test_a_longer_packet_is_not_taken_for_a_shorter_one():
    six = variant("chords", 6, 12)
    packets = PacketEncoder(six.layout).encode(random_samples(six, 20) * 0 + 0x0101)
    assert decode(variant("chords", 3), packets)[0] == []


def test_any_flipped_bit_loses_just_its_packet():
    profile = variant("envelope")
    packets, rows = packets_of(profile, 6)
    for bit in range(8 * 14):
        damaged = (int.from_bytes(packets[3]) ^ 1 << bit).to_bytes(14)
        got, _ = decode(profile, [*packets[:3], damaged, *packets[4:]])
        assert got == joined([*rows[:3], [None] * 4, *rows[4:]])


@pytest.mark.parametrize(("name", "wrap"), [("olimex", 256), ("cyton", 256), ("envelope", 65536)])
def test_losses_are_exact_across_the_wrap(name, wrap):
    profile = variant(name)
    packets, rows = packets_of(profile, wrap + 10)
    got, counters = decode(profile, packets[wrap - 10 : wrap - 3] + packets[wrap + 2 :])
    n_lost = 5 * profile.packet.frames
    assert got == joined([*rows[wrap - 10 : wrap - 3], [None] * n_lost, *rows[wrap + 2 :]])
    assert counters.lost_samples == n_lost


@pytest.mark.parametrize("n_lost", [3, 200, 250, 255, 259, 700])
def test_the_time_that_passed_tells_how_often_the_counter_wrapped(n_lost):
    profile = variant("olimex")
    packets, _ = packets_of(profile, n_lost + 20)
    decoder = make_decoder(profile, LinkCounters())
    for number in [*range(10), *range(10 + n_lost, 20 + n_lost)]:
        decoder.feed(packets[number], now_s=100 + number / 250)
    assert decoder.counters == LinkCounters(lost_samples=n_lost)


def test_a_backlog_is_no_loss():
    profile = variant("olimex")
    packets, _ = packets_of(profile, 700)
    decoder = make_decoder(profile, LinkCounters())
    decoder.feed(b"".join(packets[:10]), now_s=100)
    decoder.feed(b"".join(packets[12:]), now_s=100 + 690 / 250)
    assert decoder.counters == LinkCounters(lost_samples=2)


@pytest.mark.parametrize("whole", [True, False])
def test_repeated_and_late_packets_are_counted_and_dropped(whole):
    profile = variant("sleeve")
    packets, rows = packets_of(profile, 8)
    got, counters = decode(profile, [packets[n] for n in (0, 1, 1, 2, 4, 3, 5, 3, 6, 7)], whole)
    assert got == joined([*rows[:3], [None] * 10, *rows[4:]])
    assert counters == LinkCounters(lost_samples=10, repeated_packets=2, reordered_packets=1)


def test_a_counter_that_starts_over_is_a_restart_and_no_loss():
    profile = variant("envelope")
    packets, _ = packets_of(profile, 500)
    decoder = make_decoder(profile, LinkCounters())
    decoder.feed(b"".join(packets), now_s=100)
    [block] = decoder.feed(b"".join(packets[:5]), now_s=101.5)
    assert (len(block.samples), block.n_lost, block.is_restart) == (20, 0, True)
    assert decoder.counters == LinkCounters()


def test_a_notification_of_the_wrong_length_is_junk_alone():
    profile = variant("sleeve")
    packets, rows = packets_of(profile, 3)
    got, counters = decode(profile, [packets[0], packets[1][:20], packets[2]], whole=True)
    assert got == joined([rows[0], [None] * 10, rows[2]])
    assert counters.junk_bytes == 20


@given(st.integers(0, 80), CUTS)
def test_a_spikershield_message_may_come_anywhere(at, cuts):
    profile = variant("spikershield")
    packets, rows = packets_of(profile, 40)
    data = b"".join(packets)
    message = bytes.fromhex("FFFF010180FF") + b"HWT:MUSCLESS;" + bytes.fromhex("FFFF010181FF")
    data = b"StartUp!\r\n" + data[:at] + message + data[at:]
    assert decode(profile, cut(data, cuts))[0] == joined(rows)


def test_a_message_that_never_closes_holds_nothing_up():
    profile = variant("spikershield")
    packets, rows = packets_of(profile, 200)
    assert decode(profile, [bytes.fromhex("FFFF010180FF"), *packets])[0] == joined(rows)


@pytest.mark.parametrize("name", ["trigno", "muovi"])
@given(cuts=CUTS)
def test_cuts_change_nothing_in_a_stream_with_no_sync_bytes(name, cuts):
    profile = variant(name)
    packets, rows = packets_of(profile, 30)
    if profile.layout.counter:
        packets[9] = packets[10] = packets[25] = b""
    else:
        packets[9], packets[10] = b"\x01\x00\x80\x7f" * 16, b"\x00\x00\x80\xff" * 16  # NaN, -inf
        packets[25] = packets[25][:-4] + b"\xff\xff\x7f\x7f"
    rows[9] = rows[10] = rows[25] = [None]
    got, counters = decode(profile, cut(b"".join(packets), cuts))
    assert got == joined(rows)
    assert counters == LinkCounters(lost_samples=3)


def test_frames_of_another_length_give_no_sample_where_there_is_a_counter():
    wider = replace(variant("muovi"), channels=64)
    assert decode(variant("muovi"), packets_of(wider, 200)[0])[0] == []
