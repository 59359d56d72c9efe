import asyncio
import itertools
from contextlib import contextmanager

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from emgd.drivers.discovery import probe, survey
from emgd.drivers.discovery.dump import describe_bytes, dump_port, explore
from emgd.drivers.discovery.measure import Measurement, measure
from emgd.drivers.errors import DriverError
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import builtin_profiles, load_profile
from emgd.drivers.simulation.ble_device import SimulatedBleDevice
from emgd.drivers.simulation.encoder import PacketEncoder
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.transports import byte_stream
from emgd.drivers.transports.serial import port as serial_port
from tests.support.decoding import random_samples, random_signal, variant
from tests.support.programs import need_program
from tests.support.sources import reachable


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(probe, "_ENOUGH_BYTES", 600)
    monkeypatch.setattr(probe, "SILENT_S", 0.7)
    monkeypatch.setattr(serial_port, "_BOOTLOADER_S", 0.0)
    monkeypatch.setattr(serial_port.SerialPort, "reply_s", 0.5)
    monkeypatch.setattr(byte_stream, "_LONG_PAUSE_S", 0.05)


@contextmanager
def streaming(device):
    with reachable(device), device.playing(random_signal(device.profile)):
        yield device


@pytest.mark.parametrize(
    ("name", "baud"),
    [
        ("text", 9600),
        ("envelope", 115200),
        ("olimex", 57600),
        ("chords", 115200),
        ("cyton", 115200),
        ("spikershield", 222222),
    ],
)
def test_the_baud_rate_and_profile_are_found(name, baud):
    with streaming(SimulatedSerialDevice(load_profile(name), baud=baud)) as device:
        profile, found_baud = probe.identify(device.port, builtin_profiles(), None, print)
    assert (profile.name, found_baud) == (name, baud)
    assert bool(device.received) == bool(profile.serial.start)


def test_a_silent_port_and_an_unknown_protocol_each_say_what_to_do():
    text = [load_profile("text")]
    with SimulatedSerialDevice(text[0]) as device, pytest.raises(DriverError, match="is silent"):
        probe.identify(device.port, text, None, print)
    with (
        streaming(SimulatedSerialDevice(load_profile("olimex"))) as device,
        pytest.raises(DriverError, match="--dump"),
    ):
        probe.identify(device.port, text, 57600, print)


def test_a_board_in_its_bootloader_is_found(monkeypatch):
    monkeypatch.setattr(serial_port, "_BOOTLOADER_S", 1.5)
    chords = load_profile("chords")
    with streaming(SimulatedSerialDevice(chords, boots=True)) as device:
        assert probe.identify(device.port, [chords], None, print) == (chords, 230400)


def test_text_that_no_profile_reads_is_quoted(monkeypatch):
    monkeypatch.setattr(probe, "_SLOW_TEXT_S", 0.5)
    with SimulatedSerialDevice(load_profile("text"), baud=9600) as device:
        device.send = lambda _: device.send_raw(b"ADC not found\r\n")
        with (
            device.playing(lambda n: np.zeros((n, 1))),
            pytest.raises(DriverError, match=r"9600 baud sends text .*: 'ADC not found'"),
        ):
            probe.identify(device.port, builtin_profiles(), None, print)


def test_a_slow_sketch_that_prints_its_clock_is_found():
    text, numbers = load_profile("text"), itertools.count()
    with SimulatedSerialDevice(text, 1, 9.9) as device:
        device.send = lambda _: device.send_raw(
            b"%d,%d\r\n" % (101 * (n := next(numbers)), n**2 % 17)
        )
        with device.playing(lambda n: np.zeros((n, 1))):
            assert probe.identify(device.port, builtin_profiles(), None, print) == (text, 115200)


def test_the_myos_dongle_is_named(monkeypatch):
    dongle = ListPortInfo("/dev/ttyACM9", skip_link_detection=True)
    dongle.vid, dongle.pid = 0x2458, 0x0001
    monkeypatch.setattr(survey, "comports", lambda: [dongle])
    assert "ordinary Bluetooth adapter" in survey.list_ports()[0].description
    with pytest.raises(DriverError, match="ttyACM9 is a Myo's dongle"):
        survey.refuse_myo_dongle("/dev/ttyACM9")
    survey.refuse_myo_dongle("/dev/ttyACM8")


def test_a_rate_that_the_daemon_would_refuse_is_not_recommended(monkeypatch):
    monkeypatch.setattr("emgd.drivers.discovery.measure.MIN_RATE_HZ", 500)
    text = load_profile("text")
    with (
        streaming(SimulatedSerialDevice(text, 2, 50.0)) as device,
        pytest.raises(DriverError, match="samples a second, and emgd needs 500"),
    ):
        measure(open_source(text, port=device.port), 0.2)


def test_measuring_an_absent_device_gives_its_fault(tmp_path):
    with pytest.raises(DriverError, match="does not exist"):
        measure(open_source(load_profile("text"), port=str(tmp_path / "port")), 1)


@pytest.mark.parametrize(
    ("measured_hz", "nominal_hz", "option_hz"),
    [
        (1000.4, None, 1000),
        (873.2, None, 870),
        (1923, None, 1920),
        (251, 250, None),
        (125, 250, 125),
    ],
)
def test_the_rate_to_run_with(measured_hz, nominal_hz, option_hz):
    assert Measurement(1, measured_hz, nominal_hz, "", [], [], 0, 0).rate_option_hz == option_hz


@pytest.mark.parametrize(
    ("name", "size", "start"),
    [("olimex", 17, "A5 5A 02 ??"), ("sleeve", 244, "EB 91 ?? 00"), ("envelope", 14, "EB 90 ??")],
)
def test_a_dump_finds_the_packets(name, size, start):
    profile = variant(name)
    packets = PacketEncoder(profile.layout).encode(random_samples(profile, 600))
    lines = list(describe_bytes(b"Booting\r\n" + b"".join(packets)[5:-3]))
    assert f"every {size} bytes" in lines[0]
    assert lines[1].startswith(f"# {start}")
    assert all(bytes.fromhex(line) in packets for line in lines[2:])


def test_a_dump_does_not_take_several_packets_for_one():
    cyton = variant("cyton")
    packets = PacketEncoder(cyton.layout).encode(random_samples(cyton, 4)[[0, 1, 2, 3] * 40])
    assert "every 33 bytes" in next(describe_bytes(b"".join(packets)))


def test_a_dump_of_text_shows_it():
    assert next(describe_bytes(b"512\r\n" * 100)).endswith(" 512..512..512..5")


def test_a_dump_starts_the_device():
    cyton = load_profile("cyton")
    with streaming(SimulatedSerialDevice(cyton)) as device:
        assert "every 33 bytes" in "".join(dump_port(device.port, cyton, None, 0.7))


def test_a_ble_dump_shows_characteristics_and_notifications():
    need_program("dbus-daemon", "dbus-daemon")
    sleeve = load_profile("sleeve")
    with streaming(SimulatedBleDevice(sleeve)) as device:
        assert asyncio.run(explore(device.address, None, 0)) == [
            f"service {sleeve.ble.service}",
            f"  {sleeve.ble.notify}  notify",
            f"  {sleeve.ble.write}  write",
        ]
        assert "244 bytes  EB 91" in asyncio.run(explore(None, sleeve.ble, 0.5))[-1]
