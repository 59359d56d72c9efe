import os
import random
from pathlib import Path

import pytest
import serial
from msgspec.structs import replace

from emgd.drivers.profiles.load import load_profile, profile_path
from emgd.drivers.simulation import serial_device
from emgd.drivers.simulation.serial_device import SimulatedCyton, SimulatedSerialDevice
from emgd.drivers.simulation.simulate import simulate_device
from emgd.drivers.source import SignalInfo
from emgd.drivers.transports import byte_stream
from emgd.drivers.transports.serial import port as serial_port
from emgd.drivers.transports.serial import source
from tests.support.decoding import random_samples, random_signal
from tests.support.programs import wait_until
from tests.support.sources import Reader, connected, passes

NOBODY = 65534
TEXT = load_profile("text")
SAMPLES = random_samples(TEXT, 50)


@pytest.fixture(autouse=True)
def _no_bootloader(monkeypatch):
    monkeypatch.setattr(serial_port, "_BOOTLOADER_S", 0.0)
    monkeypatch.setattr(serial_port, "_STALE_S", 0.0)
    monkeypatch.setattr(serial_device, "_BOOTLOADER_S", 0.0)


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the waits that real boards need."""
    monkeypatch.setattr(byte_stream, "SILENT_S", 0.3)
    monkeypatch.setattr(serial_port.SerialPort, "reply_s", 0.4)
    monkeypatch.setattr(byte_stream, "_LONG_PAUSE_S", 0.1)


@pytest.mark.parametrize(
    ("name", "n_channels", "commands"),
    [
        ("text", 16, b""),
        ("envelope", 1, b""),
        ("chords", 8, b"STOP\nWHORU\nSTART\nSTOP\n"),
        ("spikershield", 1, b"c:1;\n"),
        ("olimex", 6, b""),
        ("cyton", 8, b"x8060100Xbs"),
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


@pytest.mark.parametrize(("channels", "n_expected"), [(None, 1), (2, 2)])
def test_a_clock_is_a_channel_only_if_the_profile_counts_it(channels, n_expected):
    with (
        SimulatedSerialDevice(TEXT) as device,
        Reader(replace(TEXT, channels=channels), port=device.port) as reader,
    ):
        assert device.wait_for_reader(30)
        device.send_raw(b"".join(b"millis:%d EMG:%d\n" % (n, n**2 % 17) for n in range(200)))
        assert len(reader.take(200)[0]) == n_expected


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
        device.playing(random_signal(device.profile)),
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
    olimex = load_profile("olimex")
    with (
        SimulatedSerialDevice(olimex, baud=baud) as device,
        device.playing(random_signal(olimex)),
        Reader(load_profile(name), port=device.port) as reader,
    ):
        assert "baud rate or the profile" in reader.fault("no-frames")
        assert reader.infos == []


@pytest.mark.parametrize(
    ("name", "line", "cure"),
    [("text", "ADS1115 not found", "same fields"), ("envelope", "512,498", "binary packets")],
)
def test_text_that_never_decodes_is_quoted(impatient, name, line, cure):
    with connected(name) as (device, reader):
        wait_until(lambda: device.send_raw(f"{line}\r\n".encode() * 3) or reader.has("no-frames"))
        detail = reader.fault("no-frames")
    assert f": '{line}'. " in detail
    assert cure in detail
    assert "baud" not in detail


def test_the_last_words_of_a_sketch_that_hangs_are_quoted():
    with connected("text") as (device, reader):
        device.send_raw(b"Booting\r\nSensor not found!\r\n")
        assert "Its last text was 'Booting', 'Sensor not found!'" in reader.fault("no-data")


def test_a_flood_of_junk_does_not_delay_stopping():
    with connected("cyton") as (device, reader):
        device.send_raw(random.Random(0).randbytes(500_000))
        wait_until(lambda: reader.counters.junk_bytes > 490_000)
        assert reader.rows == []


def test_a_board_in_its_bootloader_is_not_written_to(monkeypatch):
    monkeypatch.undo()
    chords = load_profile("chords")
    with simulate_device(chords, 16) as device, Reader(chords, port=device.port) as reader:
        assert passes(device, reader, random_samples(device.profile, 50))
        assert reader.faults == []


def test_a_second_baud_rate_is_found_with_no_fault_and_tried_first_next_time(monkeypatch):
    chords, bauds_set = load_profile("chords"), []
    set_baud = serial_port.SerialPort.set_baud
    monkeypatch.setattr(
        serial_port.SerialPort, "set_baud", lambda *how: bauds_set.append(how[1]) or set_baud(*how)
    )
    with SimulatedSerialDevice(chords, 16, baud=115200) as device:
        for _ in range(2):
            with Reader(chords, port=device.port) as reader:
                assert passes(device, reader, random_samples(device.profile, 50))
                assert reader.infos == [SignalInfo(16, 250, "counts", (0, 1023), 1)]
                assert (reader.faults, bauds_set) == ([], [115200])
            wait_until(lambda: not device.wait_for_reader(0))
            wait_until(lambda: device.port in str(source._read_bauds()))


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff", b'{"chords on p": "fast"}', b"7"])
def test_a_damaged_note_of_baud_rates_is_ignored(tmp_path, monkeypatch, content):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bauds.json").write_bytes(content)
    with connected("chords", port="p") as (device, reader):
        assert passes(device, reader, random_samples(device.profile, 50))


@pytest.mark.parametrize("baud", [222222, 230400])
def test_a_spikershield_is_read_at_either_baud_rate(impatient, baud):
    shield = load_profile("spikershield")
    with (
        SimulatedSerialDevice(shield, baud=baud) as device,
        device.playing(random_signal(shield)),
        Reader(shield, port=device.port) as reader,
    ):
        assert reader.take(10)


def test_a_baud_rate_that_the_port_refuses_is_skipped_or_named(monkeypatch):
    def refuse(*_):
        raise ValueError("Failed to set custom baud rate")

    monkeypatch.setattr(serial.Serial, "_set_special_baudrate", refuse)
    with connected("spikershield") as (device, reader):
        assert passes(device, reader, random_samples(device.profile, 50))
        assert reader.faults == []
    with (
        SimulatedSerialDevice(TEXT) as device,
        Reader(TEXT, port=device.port, baud=222222) as reader,
    ):
        assert "cannot be set to 222222 baud" in reader.fault("no-device")


@pytest.mark.parametrize("has_daisy", [False, True])
def test_a_cytons_eight_channels_arrive_separate_and_unmixed(has_daisy):
    cyton = load_profile("cyton")
    with (
        SimulatedCyton(cyton, has_daisy=has_daisy) as device,
        Reader(cyton, port=device.port) as reader,
    ):
        assert passes(device, reader, random_samples(cyton, 100))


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
