"""Bytes worked out from each device's published format. Our own encoder has no part here."""

import struct

import pytest

from emgd.drivers.decoders.layout import CHECKSUMS
from emgd.drivers.profiles.load import load_profile, profile_path
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.ble.source import NotificationUnwrapper
from tests.support.decoding import decode, variant


def frames(profile, packet_hex, counter_at=None):
    """One packet's frames, from a stream in which it repeats with a rising counter."""
    packets = [bytearray.fromhex(packet_hex) for _ in range(8)]
    for number, packet in enumerate(packets if counter_at else ()):
        packet[counter_at] = (packet[counter_at] + number) % 256
    rows, counters = decode(profile, [b"".join(packets)])
    n_frames = len(rows) // 8
    assert rows == rows[:n_frames] * 8
    assert counters.junk_bytes == 0
    return rows[:n_frames]


def notified(profile, *notifications_hex):
    return decode(profile, map(bytes.fromhex, notifications_hex), whole=True)[0]


def edited(tmp_path, text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "mine.toml").write_text(text)
    return load_profile(tmp_path / "mine.toml")


def builtin_text(name):
    return profile_path(name).read_text()


@pytest.mark.parametrize(
    ("line_hex", "values"),
    [
        ("35 31 32 0D 0A", [512]),
        ("45 4D 47 3A 33 37 37 09 45 4E 56 3A 31 2E 35 30 0D 0A", [377, 1.5]),
    ],
)
def test_arduino_text(line_hex, values):
    assert decode(load_profile("text"), [bytes.fromhex(line_hex)] * 4)[0] == [values] * 3


def test_chords():
    six = "C7 7C 2A 02 00 03 FF 00 00 01 2C 01 FF 00 01 01"
    assert frames(variant("chords", 6), six, 2) == [[512, 1023, 0, 300, 511, 1]]
    sixteen = "C7 7C FF 08 00 0F FF 00 00 04 D2" + " 08 00" * 12 + " 01"
    assert frames(variant("chords", 16, 12), sixteen, 2) == [[2048, 4095, 0, 1234] + [2048] * 12]


def test_spikershield(tmp_path):
    assert frames(load_profile("spikershield"), "85 3C") == [[700]]
    two = edited(tmp_path, builtin_text("spikershield"), ("channels = 1", "channels = 2"))
    assert frames(two, "85 3C 02 2C") == [[700, 300]]


def test_olimex():
    packet = "A5 5A 02 07 02 00 02 BC 01 2C 03 FF 00 00 00 01 01"
    assert frames(load_profile("olimex"), packet, 3) == [[512, 700, 300, 1023, 0, 1]]


def test_cyton():
    packet = (
        "A0 05 00 03 E8 FF FC 18 7F FF FF 80 00 00 00 00 01 FF FF FF 00 00 00 00 AE C3 "
        "00 00 00 00 00 00 C0"
    )
    [microvolts] = frames(load_profile("cyton"), packet, 1)
    counts = [1000, -1000, 8388607, -8388608, 1, -1, 0, 44739]
    assert microvolts == pytest.approx([n * 4_500_000 / 24 / (2**23 - 1) for n in counts])
    assert (round(microvolts[0], 2), round(microvolts[-1], 2)) == (22.35, 999.99)
    assert frames(load_profile("cyton"), packet[:-2] + "C6", 1) == [microvolts]


@pytest.mark.parametrize(
    ("encoding", "pair_hex", "values"),
    [
        ("u12be", "AB C1 23", [2748, 291]),
        ("u12le", "BC 3A 12", [2748, 291]),
        ("i12be", "AB C1 23", [-1348, 291]),
        ("i12le", "BC 3A 12", [-1348, 291]),
        ("u16le", "BC 0A 23 F1", [2748, 61731]),
        ("i16le", "BC 0A FE FF", [2748, -2]),
        ("i16be", "0A BC FF FE", [2748, -2]),
        ("u24be", "FF FC 18 00 03 E8", [16776216, 1000]),
        ("u24le", "18 FC FF E8 03 00", [16776216, 1000]),
        ("i24le", "18 FC FF E8 03 00", [-1000, 1000]),
    ],
)
def test_sleeve_in_each_encoding(tmp_path, encoding, pair_hex, values):
    sleeve = edited(tmp_path, builtin_text("sleeve"), ("u12be", encoding))
    assert notified(sleeve, "EB 91 00 00" + pair_hex * 80) == [values * 8] * 10


def test_sleeve_as_specified():
    """244 bytes, frame after frame, with the counter's low byte first."""
    body = "".join(f"{value:03X}" for value in range(160))
    assert len(bytes.fromhex("EB 91 FF 00" + body)) == 244
    rows = [list(range(first, first + 16)) for first in range(0, 160, 16)]
    got = notified(load_profile("sleeve"), "EB 91 FF 00" + body, "EB 91 01 01" + body)
    assert got == rows + [None] * 10 + rows


def test_envelope():
    def packet(counter):
        data, crc = bytes([0xEB, 0x90, counter, 0, 0, 0, 0xFF, 3, 0, 2, 0x2C, 1]), 0
        for bit in (byte >> shift & 1 for byte in data for shift in range(7, -1, -1)):
            crc = (crc << 1 & 0xFFFF) ^ (0x1021 if crc >> 15 != bit else 0)
        return data + crc.to_bytes(2, "big")

    rows, _ = decode(load_profile("envelope"), [packet(7) + packet(8)])
    assert rows == [[0], [1023], [512], [300]] * 2


def test_myo():
    assert notified(load_profile("myo"), "01 FF 7F 80 00 10 F0 05 02 FE 64 9C 00 20 E0 06") == [
        [1, -1, 127, -128, 0, 16, -16, 5],
        [2, -2, 100, -100, 0, 32, -32, 6],
    ]


def test_gforce_at_twelve_and_at_eight_bits(tmp_path):
    def rows(profile, *notifications_hex):
        unwrap = NotificationUnwrapper(profile.ble, LinkCounters()).unwrap
        return notified(profile, *(unwrap(bytes.fromhex(one)).hex() for one in notifications_hex))

    gforce = load_profile("gforce")
    assert [command.data for command in gforce.ble.start] == [
        struct.pack("<BHHBB", 0x3F, 500, 0xFF, 128, 12),
        struct.pack("<BI", 0x4F, 0x80),
    ]
    expected = [[0, 100, -100, 0, 0, 0, 0, 0]] + [[0] * 8] * 7
    assert rows(gforce, "08 00 08 64 08 9C 07" + "0008" * 61, "07" + "0008" * 64) == expected
    assert rows(gforce, "FF 02 08 00 08 64", "FF 01 08 9C 07", "FF 00" + "0008" * 61) == expected
    assert rows(gforce, "08 FF 0F 00 00" + "0008" * 6) == [[2047, -2048, 0, 0, 0, 0, 0, 0]]
    changes = ('"u16le"', '"u8"'), ("bits = 12", "bits = 8"), ("offset = 2048", "offset = 128")
    eight = edited(tmp_path, builtin_text("gforce"), *changes)
    got = rows(eight, "08 80 81 7F FF 00 90 70 80" + "80" * 120)
    assert got == [[0, 1, -1, 127, -128, 16, -16, 0]] + [[0] * 8] * 15


def test_trigno():
    """2 ** -10, -2 ** -12 and 0.001 volts, then empty slots."""
    frame = "00 00 80 3A  00 00 80 B9  6F 12 83 3A" + " 00 00 00 00" * 13
    [microvolts] = frames(load_profile("trigno"), frame)
    assert microvolts == pytest.approx([976.5625, -244.140625, 1000] + [0] * 13)


def test_muovi():
    """The ramp wraps, and then skips two. The five words before it are not EMG."""
    emg, others = "03 E8 FC 18 7F FF 80 00" + " 00 00" * 27 + " 00 01", " 12 34" * 5
    ramps = ["FF FD", "FF FE", "FF FF", "00 00", "00 01", "00 04", "00 05"]
    rows, _ = decode(load_profile("muovi"), [bytes.fromhex(emg + others + one) for one in ramps])
    microvolts = pytest.approx([286, -286, 9371.362, -9371.648] + [0] * 27 + [0.286])
    assert rows == [microvolts] * 5 + [None] * 2 + [microvolts] * 2


def test_npg_lite():
    rows = notified(variant("npg-lite", 3), "0A 08 00 0F FF 01 23 0B 08 01 0F FE 01 24")
    assert rows == [[2048, 4095, 291], [2049, 4094, 292]]
    assert notified(variant("npg-lite", 3), "0A 08 00 0F FF 01 23") == rows[:1]


def test_myoware():
    assert notified(load_profile("myoware"), "", *["31 32 33 34 2E 30 30"] * 3) == [[1234]] * 3


def test_nordic_uart():
    pieces = [b"0\n511\n", bytes.fromhex("35 31 32 0A 35"), bytes.fromhex("31 33 0A")]
    assert decode(load_profile("nus"), pieces)[0] == [[511], [512], [513]]


@pytest.mark.parametrize(
    ("name", "sent_hex"),
    [
        ("sum8", "DD"),
        ("xor8", "31"),
        ("crc8", "F4"),
        ("crc16-xmodem", "31 C3"),
        ("crc16-modbus", "37 4B"),
    ],
)
def test_checksums_give_their_catalogued_check_values(name, sent_hex):
    assert CHECKSUMS[name].compute(b"123456789") == bytes.fromhex(sent_hex)
