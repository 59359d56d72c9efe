import numpy as np
from msgspec.structs import replace

from emgd.drivers.profiles.load import load_profile
from emgd.drivers.profiles.profile import LslLink
from emgd.drivers.simulation.lsl_device import SimulatedLslDevice
from emgd.drivers.source import SignalInfo
from emgd.drivers.transports.lsl_library import load_lsl
from tests.support.decoding import random_samples
from tests.support.sources import Reader, connected, passes

LSL = load_profile("lsl")
SAMPLES = random_samples(LSL, 3000, 4)


def test_a_stream_is_read_exactly_and_again_after_it_returns():
    with connected("lsl", 4, rate_hz=512.0) as (device, reader):
        assert passes(device, reader, SAMPLES)
        reader.faults.clear()
        device.unplug()
        assert "went away" in reader.fault("no-device")
        device.plug_in()
        assert passes(device, reader, SAMPLES)
    assert reader.infos == [SignalInfo(4, 512.0, "counts")] * 2


def test_a_frame_that_is_not_finite_is_lost():
    with connected("lsl", 1) as (device, reader):
        device.send(np.array([[1], [np.nan], [np.inf], [4]]))
        assert reader.take(4) == [[1], None, None, [4]]
        assert reader.counters.lost_samples == 2


def test_without_a_name_it_takes_the_only_stream_that_is_not_emgds(stream_name):
    lsl, profile = load_lsl(), replace(LSL, lsl=LslLink(type=stream_name))
    own = lsl.StreamOutlet(lsl.StreamInfo("emgd-signal", stream_name, 1, 100, "float32", "emgd-x"))
    with (
        SimulatedLslDevice(profile, 4) as device,
        SimulatedLslDevice(profile, 4) as second,
        Reader(profile) as reader,
    ):
        assert second.name in reader.fault("no-device")
        second.unplug()
        assert passes(device, reader, SAMPLES)
    assert not own.have_consumers()


def test_integers_are_read_and_text_is_refused(stream_name):
    lsl = load_lsl()
    numbers = lsl.StreamOutlet(lsl.StreamInfo(stream_name, "EMG", 2, 0, "int16", "amplifier"))
    with Reader(LSL, address=stream_name, rate_hz=250) as reader:
        assert numbers.wait_for_consumers(30)
        numbers.push_chunk([[1, -2], [3, 4], [5, 6]])
        assert reader.take(3) == [[1, -2], [3, 4], [5, 6]]
        assert reader.infos == [SignalInfo(2, 250, "none")]
    name = f"{stream_name}'s cues"
    markers = lsl.StreamOutlet(lsl.StreamInfo(name, "Markers", 1, 0, "string", "cues"))
    with Reader(LSL, address=name) as reader:
        assert "carries text" in reader.fault("no-frames")
    assert not markers.have_consumers()
