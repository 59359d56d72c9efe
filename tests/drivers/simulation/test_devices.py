import threading

import pytest

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.simulation.simulate import simulate_device
from tests.support.decoding import random_samples
from tests.support.sources import connected

TEXT = load_profile("text")


def test_playing_sends_every_sample_and_can_loop():
    samples = random_samples(TEXT, 75)
    with connected("text", 2, rate_hz=5000.0) as (device, reader):
        device.play(samples)
        assert reader.take(75) == samples.tolist()
        stopping = threading.Event()
        player = threading.Thread(target=device.play, args=(samples, stopping, True))
        player.start()
        rows = reader.take(225)
        stopping.set()
        player.join()
    assert rows[:225] == samples.tolist() * 3


def test_packets_are_lost_on_request_and_values_are_clipped():
    with connected("envelope") as (device, reader):
        ones = random_samples(device.profile, 8) * 0 + 1
        device.send(ones * 5000)
        device.lose(1)
        device.send(ones * -3)
        assert reader.take(16) == [[1023]] * 8 + [None] * 4 + [[0]] * 4


def test_a_link_left_behind_is_replaced_but_a_file_or_a_live_link_is_not(tmp_path):
    port = tmp_path / "port"
    port.symlink_to("/dev/pts/999999")
    with SimulatedSerialDevice(TEXT, port=port):
        with (
            pytest.raises(DriverError, match="File exists"),
            SimulatedSerialDevice(TEXT, port=port),
        ):
            pass
        assert port.is_char_device()
    port.write_text("mine")
    with pytest.raises(DriverError, match="File exists"), SimulatedSerialDevice(TEXT, port=port):
        pass
    assert port.read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("npg-lite", {"n_channels": 4}, "sends 3 or 6 channels, not 4"),
        ("myo", {"port": "p"}, "--port does not apply"),
        ("text", {"rate_hz": 1e9}, "from --rate is 1e"),
        ("brainflow:cyton", {}, "brainflow:synthetic"),
    ],
)
def test_what_a_device_cannot_be_is_refused(name, options, message):
    with pytest.raises(DriverError, match=message):
        simulate_device(load_profile(name), **options)
