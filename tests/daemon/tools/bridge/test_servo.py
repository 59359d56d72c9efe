"""The serial target over a pseudo-terminal, with the sketch in simavr behind it or with nothing."""

import threading
import time
from contextlib import closing

import pytest

from emgd.daemon.client import State
from emgd.daemon.errors import UsageError
from emgd.daemon.tools.bridge.control_map import Axis, ControlMap
from emgd.daemon.tools.bridge.run import Bridge
from emgd.daemon.tools.bridge.servo import BOOT_S, ServoTarget, encode_line
from emgd.daemon.tools.bridge.targets import Output
from emgd.drivers import read_recording
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.models import LabelledSignal, train
from tests.support.bridge import bridging
from tests.support.daemon import Daemon
from tests.support.firmware import ServoBoard, compile_servo_board, plugged_in, terminal_at
from tests.support.programs import wait_until
from tests.support.worn import saved

HAND = ControlMap(axes={"hand": Axis("fist", speed=0.5)})


def beat_until(bridge, gesture, condition):
    state = State(gesture, 1.0, 1.0, healthy=True)
    state.gestures = ("fist",)
    return wait_until(lambda: bridge.take(state, time.monotonic()) or condition())


def beat_for(bridge, gesture, duration_s):
    end_s = time.monotonic() + duration_s
    beat_until(bridge, gesture, lambda: time.monotonic() > end_s)


def test_a_name_cannot_break_a_line():
    output = Output([], "a b*\n5é", "grip", {"x": 0.25, "y": 1.0}, State(healthy=True))
    assert encode_line(output).startswith(b"ready grip a%20b%2A%0A5%C3%A9 250 1000*")


def test_a_board_that_says_nothing_gets_no_byte_until_it_has_had_time_to_boot(tmp_path):
    with closing(ServoTarget(str(tmp_path / "port"))) as target:
        bridge = Bridge(HAND, "map", target)
        beat_for(bridge, None, 0.05)
        plugged_s = time.monotonic()
        with terminal_at(tmp_path / "port") as far_end:
            heard = beat_until(bridge, "fist", lambda: far_end.read(100))
    assert time.monotonic() - plugged_s > BOOT_S
    assert heard.startswith(b"ready - fist 0*")


def test_the_hand_keeps_its_place_for_another_bridge_and_through_a_loss_of_power(tmp_path):
    command, port = compile_servo_board(tmp_path), tmp_path / "port"
    with ServoBoard(command) as board, plugged_in(board, port):
        with closing(ServoTarget(str(port))) as target:
            bridge = Bridge(HAND, "map", target)
            beat_until(bridge, None, board.widths_us)
            while board.widths_us()[-1] < 1100:
                beat_for(bridge, "fist", 0.3)
                beat_for(bridge, None, 0.6)
        since_s, width_us = board.now_s, board.widths_us()[-1]
        second = ServoTarget(str(port))
        bridge = Bridge(ControlMap(), "no map", second)  # its spring must not pull either
        beat_until(bridge, None, lambda: second.positions)
        beat_for(bridge, None, 0.8)
        assert board.widths_us(1, since_s)[-30:] == pytest.approx([width_us] * 30, abs=4)
    with closing(second), ServoBoard(command) as board:
        beat_for(bridge, "fist", 0.3)
        with plugged_in(board, port):
            beat_until(bridge, "fist", lambda: len(board.widths_us()) > 20)
        assert board.widths_us()[:20] == pytest.approx([width_us] * 20, abs=4)


def test_a_port_in_use_a_plain_file_and_a_seventh_axis_are_refused(tmp_path):
    port = tmp_path / "port"
    with terminal_at(port), closing(ServoTarget(str(port))) as target:
        with pytest.raises(UsageError, match="in use by another program"):
            ServoTarget(str(port))
        with pytest.raises(UsageError, match="7 axes"):
            target.adopt(ControlMap(axes={str(number): Axis("fist") for number in range(7)}))
    port.write_text("notes")
    with pytest.raises(UsageError, match=r"not a serial port\. Check --to"):
        ServoTarget(str(port))
    assert port.read_text() == "notes"


def test_a_real_recording_moves_the_servo_and_pulling_the_plug_stops_it(wild_folder, tmp_path):
    lesson, unseen = (
        read_recording(wild_folder / f"switch/sub-01_posture-{n}.edf") for n in (1, 2)
    )
    model_path = saved(train([LabelledSignal.of(lesson)], one_gesture=True), tmp_path)
    first = round((unseen.labels[0].onset_s - 1.5) * unseen.rate_hz)
    port, stopping = tmp_path / "port", threading.Event()
    with (
        ServoBoard(compile_servo_board(tmp_path)) as board,
        plugged_in(board, port) as heard,
        simulate_device(load_profile("text"), 1, unseen.rate_hz) as sensor,
        Daemon("--device", "text", *sensor.run_options, "--model", model_path) as daemon,
        bridging(daemon.name, "--to", f"serial:{port}", "--map", "one-channel"),
    ):
        wait_until(board.widths_us)
        player = threading.Thread(target=sensor.play, args=(unseen.samples[first:], stopping))
        player.start()
        try:
            wait_until(lambda: board.widths_us()[-1] > 1200)
            sensor.unplug()
            pulled_s = board.now_s
        finally:
            stopping.set()
            player.join()
        wait_until(lambda: board.now_s > pulled_s + 1 and b"fault" in heard[-30:])
        widths_us = board.widths_us(since_s=pulled_s + 0.3)
    assert board.widths_us()[0] == pytest.approx(1000, abs=4)
    assert widths_us == pytest.approx([widths_us[0]] * len(widths_us), abs=4)
    assert widths_us[0] < 1800  # so it was not the end stop that held it
