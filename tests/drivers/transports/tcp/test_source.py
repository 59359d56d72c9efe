import socket
import struct
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from emgd.daemon.tools.calibration.outcome import fit
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.session import Session
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.tcp_device import SimulatedTcpDevice
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.source import SignalInfo
from emgd.drivers.transports import byte_stream
from emgd.drivers.transports.tcp.connection import TcpConnection, parse_address
from emgd.models.model_file import load_model
from emgd.models.recipes.catalog import make_recipe
from emgd.models.recipes.options import RecipeOptions
from tests.support.calibrating import Pupil
from tests.support.decoding import random_samples, random_signal
from tests.support.programs import wait_until
from tests.support.sources import Reader, connected, passes

TRIGNO, LISTENER = load_profile("trigno"), load_profile("tcp-listen")
NAMES = ["trigno", "muovi", "tcp", "tcp-listen"]
LINES = b"\n1,2\n3,5\n2,4\n" * 20


def samples_for(device, n_samples=100):
    return random_samples(device.profile, n_samples, device.n_channels)


@contextmanager
def listening():
    """A reader that listens on a free port of 127.0.0.1, and a function that connects to it."""
    with socket.create_server(("127.0.0.1", 0)) as finder:
        port = finder.getsockname()[1]

    def call(source_host="127.0.0.1", host="127.0.0.1"):
        try:
            return socket.create_connection((host, port), 30, (source_host, 0))
        except ConnectionRefusedError:
            return None

    with Reader(LISTENER, address=f"127.0.0.1:{port}") as reader:
        yield reader, call, port


@pytest.mark.parametrize(
    ("name", "commands"),
    [
        ("trigno", b"START\r\n\r\nSTOP\r\n\r\n"),
        ("muovi", b"\x09\x08"),
        ("tcp", b""),
        ("tcp-listen", b""),
    ],
)
def test_each_device_is_started_read_exactly_and_stopped(name, commands):
    with connected(name) as (device, reader):
        assert passes(device, reader, samples_for(device, 5000))
        reader.source.stop()
        wait_until(lambda: device.received == commands)
    assert reader.faults == []
    assert reader.counters.junk_bytes == reader.counters.lost_samples == 0


@pytest.mark.parametrize("name", NAMES)
def test_a_device_may_go_in_mid_frame_and_come_back(name):
    with connected(name) as (device, reader):
        assert passes(device, reader, samples_for(device))
        device.send_raw(device.encode(samples_for(device))[0][:7])
        device.unplug()
        assert "closed the connection" in reader.fault("no-device")
        device.plug_in()
        assert passes(device, reader, samples_for(device))
    assert len(reader.infos) == 2


@pytest.mark.parametrize("name", ["muovi", "tcp"])
def test_a_device_that_hangs_is_reported_and_heard_again(monkeypatch, name):
    monkeypatch.setattr(byte_stream, "SILENT_S", 0.3)
    with (
        connected(name) as (device, reader),
        device.playing(random_signal(device.profile, device.n_channels)),
    ):
        reader.take(10)
        device.is_silent = True
        assert "connected but silent" in reader.fault("no-data")
        device.is_silent = False
        wait_until(lambda: len(reader.infos) > 1)


def test_a_stall_in_mid_frame_keeps_the_channels_in_place():
    with connected("trigno") as (device, reader):
        samples = samples_for(device, 2)
        data = b"".join(device.encode(samples))
        device.send_raw(data[:84])
        assert reader.take(1) == samples[:1].tolist()
        assert not reader.source._stopping.wait(0.7)  # longer than a serial port's frame is kept
        device.send_raw(data[84:])
        assert reader.take(1) == samples[1:].tolist()


def test_an_older_trigno_by_its_protocol_alone():
    host = SimulatedTcpDevice(TRIGNO).host
    with (
        socket.create_server((host, 50040)) as command_server,
        socket.create_server((host, 50041)) as data_server,
        Reader(TRIGNO, address=f"{host}:50041") as reader,
        command_server.accept()[0] as commands,
    ):
        commands.sendall(b"Delsys Trigno System Digital Protocol Version 3.6.0\r\n\r\n")
        with data_server.accept()[0] as data:
            assert commands.recv(100) == b"START\r\n\r\n"
            commands.sendall(b"OK\r\n\r\n")
            data.sendall(struct.pack("<16f", 2**-10, *[0] * 15))
            assert reader.take(1) == [[976.5625] + [0] * 15]
    assert reader.infos == [SignalInfo(16, 2000, "microvolts")]


def test_calibration_leaves_out_a_trignos_empty_slots(tmp_path, stream_name):
    def pass_through_trigno(samples):
        sent = samples - 2048
        sent[:, 3:] = 0
        device.send(sent)
        samples[:] = reader.take(len(samples))

    pupil = Pupil(SimulatedWearer(16, 2000.0), spoil=pass_through_trigno)
    plan = Plan(("fist", "open"), 2, has_movement=False)
    with (
        connected("trigno") as (device, reader),
        Session(stream_name, plan, pupil.status, tmp_path) as session,
    ):
        pupil.run(session.sequencer, take=session.take)
        session.sequencer.answer("go-on")
        pupil.run(session.sequencer, take=session.take)
    outcome = fit(session.job(RecipeOptions(make_recipe(), None, None, None)))
    assert load_model(outcome.model).frontend.channels == (1, 2, 3)


def test_a_refused_start_is_quoted(monkeypatch):
    monkeypatch.setattr(TcpConnection, "reply_s", 0.5)
    start = replace(TRIGNO.tcp.start[0], reply="CANNOT COMPLETE")
    with (
        SimulatedTcpDevice(replace(TRIGNO, tcp=replace(TRIGNO.tcp, start=(start,)))) as device,
        Reader(TRIGNO, address=device.host) as reader,
    ):
        assert "answers 'START' with 'CANNOT COMPLETE'" in reader.fault("no-frames")


def test_a_server_may_come_late():
    device = SimulatedTcpDevice(TRIGNO)
    with Reader(TRIGNO, address=f"{device.host}:50040") as reader:
        assert "Start the device" in reader.fault("no-device")
        with device:
            assert passes(device, reader, samples_for(device))


def test_a_listener_binds_one_address_and_a_second_listener_is_refused():
    with listening() as (_, call, port), wait_until(call):
        assert call(host="127.0.0.2") is None
        with Reader(LISTENER, address=f"127.0.0.1:{port}") as second:
            assert "second emgd" in second.fault("busy")


def test_a_second_device_is_turned_away_even_after_the_first_has_gone():
    with listening() as (reader, call, _):
        with wait_until(call) as first:
            first.sendall(LINES)
            reader.take(3)
            with call("127.0.0.2") as second:
                assert second.recv(1) == b""
        with call("127.0.0.2") as second:
            assert second.recv(1) == b""
        wait_until(lambda: "127.0.0.2 was turned away" in str(reader.faults))
    assert len(reader.infos) == 1


def test_a_device_that_reboots_replaces_its_dead_connection(monkeypatch):
    monkeypatch.setattr(byte_stream, "SILENT_S", 60)
    with listening() as (reader, call, _), wait_until(call) as dead:
        dead.sendall(LINES)
        reader.take(3)
        rebooted = SimulatedTcpDevice(LISTENER, 2)
        rebooted.host, rebooted.port = dead.getpeername()
        with rebooted, rebooted.playing(random_signal(LISTENER)):
            wait_until(lambda: len(reader.infos) == 2)
        assert "connected anew" in reader.fault("no-device")


@pytest.mark.parametrize(
    ("address", "host", "port"),
    [
        ("esp32.local", "esp32.local", 9),
        (" tcp://127.0.0.1:23/", "127.0.0.1", 23),
        ("::1", "::1", 9),
        ("[::1]:80", "::1", 80),
    ],
)
def test_addresses_as_people_type_them(address, host, port):
    assert parse_address(address, 9) == (host, port)
