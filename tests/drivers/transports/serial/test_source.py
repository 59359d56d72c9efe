import os
import random
from pathlib import Path

import pytest

from emgd.drivers.profiles.load import load_profile, profile_path
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.source import SignalInfo
from emgd.drivers.transports import handshake
from emgd.drivers.transports.serial import port as serial_port
from emgd.drivers.transports.serial import source as serial_source
from tests.support.decoding import random_samples
from tests.support.programs import wait_until
from tests.support.sources import Reader, connected, passes

NOBODY = 65534
TEXT = load_profile("text")
SAMPLES = random_samples(TEXT, 50)


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the waits that real boards need."""
    monkeypatch.setattr(serial_source, "BOOT_S", 0.3)
    monkeypatch.setattr(handshake, "_REPLY_S", 0.4)
    monkeypatch.setattr(handshake, "_LONG_PAUSE_S", 0.1)


@pytest.mark.parametrize(
    ("name", "n_channels", "commands"),
    [
        ("text", 16, b""),
        ("envelope", 1, b""),
        ("chords", 8, b"STOP\nWHORU\nSTART\nSTOP\n"),
        ("spikershield", 1, b"c:1;\n"),
        ("olimex", 6, b""),
        ("cyton", 8, b"svbs"),
        ("sleeve", 16, b"\x01\x00"),
    ],
)
def test_each_device_is_started_read_exactly_and_stopped(tmp_path, name, n_channels, commands):
    profile = load_profile(name)
    with SimulatedSerialDevice(profile, n_channels, port=tmp_path / "port") as device:
        with Reader(profile, port=device.port) as reader:
            assert passes(device, reader, random_samples(device.profile, 3000, n_channels))
        wait_until(lambda: device.received.endswith(commands))
    assert [info.n_channels for info in reader.infos] == [n_channels]
    assert reader.counters.junk_bytes == reader.counters.lost_samples == 0


def test_junk_a_banner_and_half_a_line_give_no_sample():
    with connected("text", 2) as (device, reader):
        device.send_raw(b"\xf8\x00\x80\n3,1\xff\nEMG sketch 1.2\r\nRate: 1000\r\n23\r\n")
        for byte in b"".join(device.encode(SAMPLES)):
            device.send_raw(bytes([byte]))
        assert reader.take(50) == SAMPLES.tolist()


def test_half_a_line_before_a_silence_is_not_joined_to_the_next():
    with connected("text", 1) as (device, reader):
        device.send_raw(b"510\n511\n512\n51")
        wait_until(lambda: reader.counters.junk_bytes)
        device.send_raw(b"300\n301\n")
        assert reader.take(4) == [[510], [511], [512], [301]]


def test_losses_across_the_wrap_reach_the_sink():
    with connected("olimex") as (device, reader):
        samples = random_samples(device.profile, 270)
        packets = device.encode(samples)
        device.send_raw(b"".join(packets[240:253] + packets[260:]))
        assert reader.take(30) == samples[240:253].tolist() + [None] * 7 + samples[260:].tolist()
        assert reader.counters.lost_samples == 7


def test_a_port_may_come_late_go_and_come_back(tmp_path):
    with Reader(TEXT, port=str(tmp_path / "port")) as reader:
        assert "does not exist" in reader.fault("no-device")
        with SimulatedSerialDevice(TEXT, port=tmp_path / "port") as device:
            assert passes(device, reader, SAMPLES)
            reader.faults.clear()
            device.unplug()
            assert "went away" in reader.fault("no-device")
            device.plug_in()
            assert passes(device, reader, SAMPLES)
    assert reader.counters.connects == len(reader.infos) == 2


def test_a_board_is_followed_to_its_new_name_but_not_to_another_socket(tmp_path, monkeypatch):
    by_id, by_path = folders = tmp_path / "by-id", tmp_path / "by-path"
    monkeypatch.setattr(serial_port, "STABLE_FOLDERS", folders)
    by_id.mkdir()
    by_path.mkdir()
    with (
        SimulatedSerialDevice(TEXT, port=by_id / "board") as before,
        SimulatedSerialDevice(TEXT) as after,
    ):
        (by_path / "socket-1").symlink_to(before.port)
        (tmp_path / "dev").symlink_to("/dev/pts")  # so that the old name can vanish for good
        name = tmp_path / "dev" / Path(before.port).readlink().name
        with Reader(TEXT, port=str(name)) as reader:
            assert passes(before, reader, SAMPLES)
            (tmp_path / "dev").unlink()
            (by_path / "socket-1").unlink()
            before.unplug()
            (by_id / "board").symlink_to(after.port)
            (by_path / "socket-2").symlink_to(after.port)
            reader.faults.clear()
            wait_until(lambda: len(reader.faults) > 2)
            assert not after.wait_for_reader(0)
            (by_path / "socket-1").symlink_to(after.port)
            assert passes(after, reader, SAMPLES)


def test_a_second_reader_is_refused_and_disturbs_nothing():
    with connected("text", 2) as (device, first), Reader(TEXT, port=device.port) as second:
        assert "in use by another program" in second.fault("busy")
        assert passes(device, first, SAMPLES)
        assert second.rows == []


def test_no_permission_names_the_cure():
    user = os.geteuid()
    with SimulatedSerialDevice(TEXT) as device:
        terminal = Path(device.port).resolve()
        terminal.chmod(0)
        os.seteuid(user or NOBODY)  # root, as in CI, may open anything
        try:
            with Reader(TEXT, port=str(terminal)) as reader:
                assert "dialout" in reader.fault("no-permission")
        finally:
            os.seteuid(user)


def test_a_file_is_no_port(tmp_path):
    (tmp_path / "log.txt").write_text("1\n2\n")
    with Reader(TEXT, port=str(tmp_path / "log.txt")) as reader:
        assert "not a serial port" in reader.fault("no-device")
    assert (tmp_path / "log.txt").read_text() == "1\n2\n"


@pytest.mark.parametrize("name", ["text", "chords"])
def test_a_device_that_hangs_is_reported_and_heard_again(impatient, name):
    with (
        connected(name) as (device, reader),
        device.playing(lambda n: random_samples(device.profile, n)),
    ):
        reader.take(10)
        device.is_silent = True
        wait_until(lambda: sum(reason == "no-data" for reason, _ in reader.faults) > 3)
        n_connects, reader.rows = len(reader.infos), []
        device.is_silent = False
        reader.take(10)
        assert len(reader.infos) > n_connects


@pytest.mark.parametrize(("name", "baud"), [("text", 9600), ("envelope", 115200)])
def test_bytes_that_never_decode_name_the_likely_cause(impatient, name, baud):
    with (
        SimulatedSerialDevice(TEXT, baud=baud) as device,
        device.playing(lambda n: random_samples(TEXT, n)),
        Reader(load_profile(name), port=device.port) as reader,
    ):
        assert "baud rate or the profile" in reader.fault("no-frames")
        assert reader.infos == []


def test_a_flood_of_junk_does_not_delay_stopping():
    with connected("cyton") as (device, reader):
        device.send_raw(random.Random(0).randbytes(500_000))
        wait_until(lambda: reader.counters.junk_bytes > 490_000)
        assert reader.rows == []


def test_chords_is_found_at_its_second_baud_rate(impatient):
    chords = load_profile("chords")
    with (
        SimulatedSerialDevice(chords, 16, baud=115200) as device,
        device.playing(lambda n: random_samples(device.profile, n)),
        Reader(chords, port=device.port) as reader,
    ):
        reader.take(10)
        assert reader.infos[0] == SignalInfo(16, 250, "counts", (0, 1023), 1)


def board(tmp_path, variant_line):
    text = (
        profile_path("chords").read_text().replace("variants = [", f"variants = [{variant_line},")
    )
    (tmp_path / "board.toml").write_text(text)
    return SimulatedSerialDevice(load_profile(tmp_path / "board.toml"))


def test_two_boards_of_one_name_are_told_apart_by_their_packets(tmp_path):
    line = '{ channels = 6, bits = 12, rate_hz = 500, names = ["NPG-LITE"] }'
    with (
        board(tmp_path, line) as device,
        Reader(load_profile("chords"), port=device.port) as reader,
    ):
        assert passes(device, reader, random_samples(device.profile, 100))
        assert reader.counters.junk_bytes == 0


def test_an_unknown_board_is_named(tmp_path):
    line = '{ channels = 2, rate_hz = 500, names = ["NEW-BOARD"] }'
    with (
        board(tmp_path, line) as device,
        Reader(load_profile("chords"), port=device.port) as reader,
    ):
        assert "calls itself 'NEW-BOARD'" in reader.fault("no-frames")
