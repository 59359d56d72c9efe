import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation import bluez
from emgd.drivers.simulation.ble_device import SimulatedBleDevice
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.ble import connection
from emgd.drivers.transports.ble import source as ble_source
from tests.support.decoding import cut, random_samples, random_signal
from tests.support.programs import need_program, wait_until
from tests.support.sources import Reader, connected, passes, reachable

SLEEVE = load_profile("sleeve")
GFORCE = load_profile("gforce")
SAMPLES = random_samples(SLEEVE, 20)


@pytest.fixture(autouse=True)
def _needs_a_bus():
    need_program("dbus-daemon", "dbus-daemon")


@pytest.fixture
def sleeve():
    with reachable(SimulatedBleDevice(SLEEVE)) as device:
        yield device


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ble_source, "_SILENT_S", 0.4)
    monkeypatch.setattr(connection, "_SCAN_S", 0.3)


@pytest.mark.parametrize(
    ("name", "n_channels", "commands_hex", "n_subscriptions"),
    [
        ("sleeve", 16, "01 00", 1),
        ("myo", 8, "090101 0103020000 0103000000 090100", 4),
        ("npg-lite", 3, b"STARTSTOP".hex(), 1),
        ("npg-lite", 6, b"STARTSTOP".hex(), 1),
        ("gforce", 8, "3FF401FF00800C 4F80000000 4F00000000", 2),
        ("nus", 2, "", 1),
        ("myoware", 1, "", 1),
    ],
)
def test_each_device_is_found_read_exactly_and_stopped(
    name, n_channels, commands_hex, n_subscriptions
):
    with connected(name, n_channels) as (device, reader):
        assert passes(device, reader, random_samples(device.profile, 1000, n_channels))
        assert device.n_subscriptions == n_subscriptions
        reader.source.stop()
        wait_until(lambda: device.n_subscriptions == 0)
    assert device.received == bytes.fromhex(commands_hex)
    assert reader.faults == []


@pytest.mark.parametrize("address", ["c0:ff:ee:00:00:01", "sleeve-simulated"])
def test_a_device_is_found_by_address_or_name(sleeve, address):
    with Reader(SLEEVE, address=address) as reader:
        assert passes(sleeve, reader, SAMPLES)


@pytest.mark.parametrize(("name", "address"), [("sleeve", "C0:FF:EE:00:00:02"), ("myo", None)])
def test_another_device_is_left_alone(sleeve, impatient, name, address):
    with Reader(load_profile(name), address=address) as reader:
        assert "not in range" in reader.fault("no-device")
    assert sleeve.received == b""


def test_lost_repeated_and_late_packets_are_counted(sleeve):
    samples = random_samples(SLEEVE, 70)
    packets = sleeve.encode(samples)
    with Reader(SLEEVE) as reader:
        assert sleeve.wait_for_reader(30)
        for number in (0, 1, 1, 3, 2, 6):
            sleeve.send_raw(packets[number])
        rows = samples.tolist()
        assert reader.take(70) == rows[:20] + [None] * 10 + rows[30:40] + [None] * 20 + rows[60:]
    counters = reader.counters
    assert (counters.lost_samples, counters.repeated_packets) == (30, 1)
    assert counters.reordered_packets == 1


_READ_FOR_EVER = """
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile

class Sink:
    def on_connect(self, info): print("connected", flush=True)
    def on_samples(self, samples, n_lost): pass
    def on_fault(self, reason, detail): pass

open_source(load_profile("sleeve")).run(Sink())
"""


@pytest.fixture
def other_process(sleeve):
    with subprocess.Popen(
        [sys.executable, "-c", _READ_FOR_EVER], stdout=subprocess.PIPE
    ) as process:
        yield process
        process.kill()


def test_fifty_dropped_links_leak_nothing(sleeve, other_process):
    def reconnect():
        assert sleeve.wait_for_reader(30)
        sleeve.drop_link()
        assert sleeve.wait_for_reader(30)
        sleeve.send(SAMPLES)
        assert other_process.stdout.readline() == b"connected\n"

    def threads_and_descriptors():
        return [
            len(list(Path(f"/proc/{other_process.pid}", of).iterdir())) for of in ("task", "fd")
        ]

    reconnect()
    after_first = threads_and_descriptors()
    for _ in range(49):
        reconnect()
    assert sleeve.n_subscriptions == 1
    assert threads_and_descriptors() == after_first


def test_a_link_is_refused_while_another_emgd_has_it_and_taken_over_once_that_is_killed(
    sleeve, other_process, impatient
):
    assert sleeve.wait_for_reader(30)
    with sleeve.playing(random_signal(SLEEVE)), Reader(SLEEVE) as reader:
        assert "in use by another emgd" in reader.fault("busy")
        other_process.kill()
        assert reader.take(10)


def test_silence_on_a_live_link_leads_to_a_new_one(sleeve, impatient):
    with sleeve.playing(random_signal(SLEEVE)), Reader(SLEEVE) as reader:
        reader.take(10)
        sleeve.is_silent = True
        assert "connected but silent" in reader.fault("no-data")
        sleeve.is_silent = False
        wait_until(lambda: len(reader.infos) > 1)


def test_it_comes_back_after_each_kind_of_outage(sleeve, impatient):
    outages = [
        (sleeve.unplug, sleeve.plug_in, "not in range"),
        (lambda: sleeve.set_powered(False), lambda: sleeve.set_powered(True), "power on"),
        (lambda: sleeve.fail_connects("refuse"), lambda: sleeve.fail_connects(None), "refused"),
    ]
    with sleeve.playing(random_signal(SLEEVE)), Reader(SLEEVE) as reader:
        for begin, end, words in outages:
            reader.take(10)
            begin()
            sleeve.drop_link()
            wait_until(lambda words=words: any(words in detail for _, detail in reader.faults))
            reader.rows.clear()
            end()
        reader.take(10)


def test_it_comes_back_after_bluez_crashes(sleeve, impatient):
    with Reader(SLEEVE) as reader:
        assert sleeve.wait_for_reader(30)
        sleeve.crash_bluez()
        with sleeve.playing(random_signal(SLEEVE)):
            assert reader.take(10)


def test_a_small_mtu_is_named(sleeve, impatient):
    sleeve.mtu = 23
    with sleeve.playing(random_signal(SLEEVE)), Reader(SLEEVE) as reader:
        assert "MTU of 247" in reader.fault("no-frames")
        assert reader.rows == []


def test_the_wrong_profile_for_an_address_is_named(sleeve):
    with Reader(load_profile("myo"), address=sleeve.address) as reader:
        assert "no characteristic d5060105" in reader.fault("no-frames")


def test_stopping_breaks_off_a_scan_and_a_connect(sleeve):
    sleeve.unplug()
    with Reader(SLEEVE):
        wait_until(lambda: "StartDiscovery" in sleeve.calls)
    sleeve.plug_in()
    sleeve.fail_connects("hang")
    with Reader(SLEEVE):
        wait_until(lambda: "Connect" in sleeve.calls)
    wait_until(lambda: sleeve.calls[-1] == "Disconnect")


def test_an_error_in_the_sink_ends_the_run(sleeve):
    class Failing(Reader):
        def on_samples(self, samples, n_lost):
            raise OSError("a bug")

    with sleeve.playing(random_signal(SLEEVE)), pytest.raises(OSError, match="bug"):
        open_source(SLEEVE).run(Failing(SLEEVE))
    assert sleeve.n_subscriptions == 0


def test_no_bus_and_no_bluez_name_the_cure(monkeypatch):
    with Reader(SLEEVE) as reader:
        assert "systemctl start bluetooth" in reader.fault("no-bluetooth")
    with bluez.private_bus() as address:
        monkeypatch.setitem(os.environ, "DBUS_SYSTEM_BUS_ADDRESS", address)
        with Reader(SLEEVE) as reader:
            assert "systemctl start bluetooth" in reader.fault("no-bluetooth")


def test_a_bus_that_forbids_bluetooth_names_the_cure(monkeypatch):
    forbidding = '<deny send_destination="org.bluez"/></policy>'
    monkeypatch.setattr(bluez, "_CONFIG", bluez._CONFIG.replace("</policy>", forbidding))
    with reachable(SimulatedBleDevice(SLEEVE)), Reader(SLEEVE) as reader:
        assert "usermod -aG bluetooth" in reader.fault("no-permission")


def test_the_named_adapter_is_used_and_no_other(impatient):
    with reachable(SimulatedBleDevice(SLEEVE, adapter="hci1")) as sleeve:
        with Reader(SLEEVE, adapter="hci0") as reader:
            assert "not in range" in reader.fault("no-device")
        with Reader(SLEEVE, adapter="hci2") as reader:
            assert "no Bluetooth adapter hci2" in reader.fault("no-bluetooth")
        with (
            sleeve.playing(random_signal(SLEEVE)),
            Reader(SLEEVE, adapter="hci1") as reader,
        ):
            assert reader.take(10)


def test_a_gforce_is_read_in_fragments_at_the_smallest_mtu():
    with connected("gforce") as (device, reader):
        device.mtu = 23
        assert passes(device, reader, random_samples(GFORCE, 100))


@given(st.lists(st.integers(0, 10**6), max_size=12), st.integers(0, 100))
def test_fragments_join_however_cut_and_a_missing_one_costs_only_its_notification(cuts, choice):
    payload = bytes(range(16, 144))
    pieces = cut(b"\x08" + payload, cuts)
    whole = [bytes([0xFF, len(pieces) - n]) + piece for n, piece in enumerate(pieces, 1)]
    missing = 1 + choice % max(len(whole) - 1, 1)
    broken = whole[:missing] + whole[missing + 1 :] if whole[1:] else []
    unwrap = ble_source.NotificationUnwrapper(GFORCE.ble, LinkCounters()).unwrap
    assert list(filter(None, map(unwrap, whole + broken + whole))) == [payload] * 2


def test_a_refused_command_is_quoted_and_the_next_is_not_sent(monkeypatch):
    monkeypatch.setattr(connection, "_REPLY_S", 0.5)
    configure, start = GFORCE.ble.start
    refusing = replace(GFORCE.ble, start=(replace(configure, reply_hex="02 3F"), start))
    with reachable(SimulatedBleDevice(replace(GFORCE, ble=refusing))) as device:
        with Reader(GFORCE) as reader:
            assert "80 0C' with 02 3F" in reader.fault("no-frames")
        assert start.data not in device.received
