"""Faults from the field, through a real port or Bluetooth stack and real LSL.

A busy test machine adds faults of its own, so these check order; ``test_link`` checks deadlines.
"""

import fcntl
import itertools
import json
import math
import os
import re
import resource
import signal
import sys
import time

import numpy as np
import pytest
from msgspec.structs import replace

from emgd.daemon.control import take_model
from emgd.daemon.control.paths import stored_model_path
from emgd.daemon.runtime.model_store import store_model
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.errors import ModelError
from emgd.models.labelled import LabelledSignal
from emgd.models.training import train
from tests.support import ailing_emgd
from tests.support.daemon import Daemon, Subscriber
from tests.support.ordeal import envelope_model, envelope_wearer
from tests.support.programs import need_program, run_emgd, wait_until
from tests.support.worn import saved, simulated_model, wear


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    return saved(simulated_model(), tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def worn(model_path):
    """One daemon for all the faults that it should outlive."""
    program = (sys.executable, ailing_emgd.__file__)
    folder = model_path.parent
    with wear(
        model_path, "--record", folder, program=program, env={"AILMENTS": str(folder)}
    ) as worn:
        yield worn


def starts(worn, since):
    return [marker for marker in worn.events.markers(since) if marker.startswith("start/")]


def wait_for_samples(daemon, n_more):
    n_samples = daemon.status().samples + n_more
    return daemon.wait_for(lambda status: status.samples > n_samples)


def test_a_silent_device_releases_while_the_heartbeat_goes_on(worn):
    since = worn.hold()
    worn.device.is_silent = True
    try:
        worn.events.wait_for("fault/no-data", since)
        assert worn.events.markers(since)[0] == "end/fist"
        with Subscriber(f"{worn.daemon.name}-state") as state:
            wait_until(lambda: len(state.samples) > 20)
    finally:
        worn.device.is_silent = False
    assert {tuple(beat.values) for beat in state.samples} == {(0, 0, 0, 0)}
    assert np.median(np.diff([beat.stamp_s for beat in state.samples])) < 1 / 40
    worn.events.wait_for("ready", since)


def test_a_pulled_cable_releases_and_the_same_inlet_hears_of_its_return(worn):
    since, n_reconnects = worn.hold(), worn.daemon.status().reconnects
    worn.device.unplug()
    worn.events.wait_for("fault/no-device", since)
    assert worn.events.markers(since)[0] == "end/fist"
    result = run_emgd("status", "--name", worn.daemon.name)
    assert result.returncode == 1
    assert "FAULT no-device" in result.stdout

    worn.arm.wearer.perform(None)
    worn.arm.read(1000)
    worn.device.plug_in()
    worn.events.wait_for("ready", since)
    status = wait_for_samples(worn.daemon, 700)
    assert status.reconnects == n_reconnects + 1
    # The filters have just started afresh, on a signal that rests at mid-scale.
    assert not starts(worn, since)
    worn.hold("open")


def test_one_dead_channel_is_named_and_too_many_release_until_they_return(worn):
    since = worn.hold()
    worn.arm.stuck = {3: 2000.0}
    assert worn.daemon.wait_for(lambda s: s.quality[2:4] == ("flat", "good") and s.healthy)
    assert "channel 3 is flat" in run_emgd("status", "--name", worn.daemon.name).stdout
    assert "fault/bad-signal" not in worn.events.markers(since)

    since = worn.hold()
    with Subscriber(f"{worn.daemon.name}-state") as state:
        worn.arm.stuck = dict.fromkeys(range(1, 17), 4095.0)
        try:
            worn.events.wait_for("fault/bad-signal", since)
            assert worn.events.markers(since)[0] == "end/fist"
            assert not starts(worn, since)
            worn.daemon.wait_for(lambda status: set(status.quality) == {"rail"})
        finally:
            worn.arm.stuck = {}
        worn.hold("open")
    assert np.isfinite([beat.values for beat in state.samples]).all()


def test_a_slow_recognizer_skips_to_the_present_and_sends_nothing_late(worn, model_path):
    since = worn.hold()
    (model_path.parent / "slow").touch()
    try:
        worn.events.wait_for("fault/overload", since)
        status = worn.daemon.wait_for(lambda status: status.skipped_samples)
    finally:
        (model_path.parent / "slow").unlink()
    assert worn.events.markers(since)[0] == "end/fist"
    assert status.overrun_samples == 0
    worn.hold("pinch")


def test_a_hung_disk_holds_up_no_event_and_status_tells_what_was_left_out(worn, model_path):
    (model_path.parent / "hung-disk").touch()
    try:
        worn.hold()
        worn.daemon.wait_for(lambda status: status.unrecorded_samples)
    finally:
        (model_path.parent / "hung-disk").unlink()
    assert "samples left out" in run_emgd("status", "--name", worn.daemon.name).stdout


def test_a_late_subscriber_learns_the_held_gesture_from_the_heartbeat(worn):
    worn.hold("open")
    with Subscriber(f"{worn.daemon.name}-state") as state:
        wait_until(lambda: any(beat.values[0] for beat in state.samples))
    code, confidence, strength, healthy = next(b.values for b in state.samples if b.values[0])
    assert f"<code>{code:.0f}</code><name>open</name>" in "".join(state.info.as_xml().split())
    assert (0 < confidence <= 1, 0 <= strength <= 1, healthy) == (True, True, 1)


@pytest.mark.parametrize("hum_hz", [50, 60])
def test_hum_that_comes_and_goes_costs_no_gesture_and_starts_none(worn, hum_hz):
    worn.play(None, 0.8)
    since = len(worn.events.samples)
    worn.arm.hum_hz = hum_hz
    try:
        worn.play(None, 0.6)
        worn.hold("open")
        is_foreseen = hum_hz == simulated_model().frontend.mains_hz
        assert worn.daemon.status().hum_hz == (0 if is_foreseen else hum_hz)
        worn.play(None, 0.6)
    finally:
        worn.arm.hum_hz = 0
    worn.hold("pinch")
    assert starts(worn, since) == ["start/open", "start/pinch"]


def test_an_envelope_on_a_plateau_releases_within_ten_seconds_of_signal(tmp_path):
    with wear(saved(envelope_model(), tmp_path), wearer=envelope_wearer()) as worn:
        since = worn.hold()
        worn.arm.plateau = 700
        began_s = load_lsl().local_clock()
        assert worn.events.wait_for("fault/bad-signal", since).stamp_s - began_s < 10
        assert worn.events.markers(since)[0] == "end/fist"
        assert "channel 1" in worn.daemon.status().detail
        worn.arm.plateau = None
        worn.hold()


def test_a_log_that_nobody_reads_holds_up_nothing(model_path):
    outlet, inlet = os.pipe()
    os.write(inlet, fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, 4096) * b".")
    with open(outlet), open(inlet), wear(model_path, stderr=inlet) as worn:  # noqa: PTH123
        for _ in range(200):
            with pytest.raises(ModelError):  # each refusal is a line in the log
                take_model(__file__, worn.daemon.name)
        worn.daemon.wait_for(lambda status: status.dropped_log_lines)
        since = worn.hold()
        assert worn.daemon.stop() == 0
        worn.events.wait_for("fault/stopped", since)
        assert worn.events.markers(since)[0] == "end/fist"


def test_the_control_socket_outlives_a_time_with_no_descriptors(worn):
    pid = worn.daemon.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        worn.daemon.status()  # the waiting accept had its descriptor already
        wait_until(lambda: "cannot take a request" in worn.daemon.log())
    finally:
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    assert worn.daemon.status().pid == pid


def test_a_daemon_that_was_kept_waiting_blames_the_machine_and_its_stamps_keep_order(worn):
    with Subscriber(f"{worn.daemon.name}-detail") as detail:
        since = worn.hold()
        worn.daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        worn.daemon.process.send_signal(signal.SIGCONT)
        worn.events.wait_for("ready", since)
    assert worn.events.markers(since)[:2] == ["end/fist", "fault/overload"]
    assert np.diff([message.stamp_s for message in detail.samples]).min() >= 0


def test_a_second_daemon_is_refused_the_name_and_the_port(worn):
    options = ("run", "--device", "text", "--port", worn.device.port, "--name")
    for name, reason in ((worn.daemon.name, "already running"), ("second", "in use")):
        result = run_emgd(*options, name, timeout=60)
        assert result.returncode == 2
        assert reason in result.stderr
    result = run_emgd("status", "--name", worn.daemon.name, "--json")
    assert json.loads(result.stdout)["pid"] == worn.daemon.process.pid


def test_another_arm_runs_beside_it_from_a_file_that_sighup_reads_again(worn, model_path):
    settings = model_path.with_name("other.toml")
    settings.write_text(f'model = "{model_path.name}"\ncaution = 0.25\n')
    with wear(None, "--config", settings) as other:
        assert other.daemon.status().model.caution == 0.25
        settings.write_text(f'model = "{model_path.name}"\ncaution = 0.5\nrecord = "here"\n')
        other.daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "a change of record needs a restart" in other.daemon.log())
        assert other.daemon.status().model.caution == 0.5
        since = worn.hold("fist")
        other.hold("open")
        assert "start/fist" not in other.events.markers()
    assert not {"start/open", "fault/stopped"} & set(worn.events.markers(since))


def test_a_bug_releases_logs_and_exits_with_an_error(model_path, tmp_path):
    program = (sys.executable, ailing_emgd.__file__)
    with wear(model_path, program=program, env={"AILMENTS": str(tmp_path)}) as worn:
        since = worn.hold()
        (tmp_path / "broken").touch()
        assert worn.daemon.process.wait(30) == 1
        worn.events.wait_for("fault/crashed", since)
        assert worn.events.markers(since)[0] == "end/fist"
        assert "ZeroDivisionError: a bug" in worn.daemon.log()


def test_lost_packets_are_counted_bridged_if_few_and_release_if_many(model_path):
    need_program("dbus-daemon", "dbus-daemon")
    with wear(model_path, profile="sleeve") as worn:
        since, n_lost = worn.hold(), worn.daemon.status().lost_samples
        with Subscriber(f"{worn.daemon.name}-signal") as emg:
            wait_until(lambda: emg.samples)
            worn.device.lose(3)
            status = worn.daemon.wait_for(lambda status: status.bridged_samples)
            wait_for_samples(worn.daemon, 200)
        assert (status.lost_samples - n_lost, status.bridged_samples) == (30, 30)
        assert "fault/lost-samples" not in worn.events.markers(since)
        assert np.diff([sample.stamp_s for sample in emg.samples]).max() > 0.005

        since = worn.hold()
        worn.device.lose(8)
        worn.events.wait_for("fault/lost-samples", since)
        worn.daemon.wait_for(lambda status: status.healthy)
        assert worn.events.markers(since)[0] == "end/fist"
        assert worn.daemon.status().lost_samples - n_lost == 110


def test_a_missing_port_is_waited_for_and_so_is_sense_in_its_bytes(model_path, tmp_path):
    port = tmp_path / "port"
    with Daemon("--device", "text", "--port", port, "--model", model_path) as daemon:
        daemon.wait_for(lambda status: status.fault == "no-device" and status.uptime_s > 0.6)
        with Subscriber(f"{daemon.name}-signal") as emg:
            assert (emg.info.channel_count(), emg.info.nominal_srate()) == (16, 1000)
        assert wait_until(lambda: daemon.log().count(f"{port} does not exist")) == 1

        noisy = SimulatedSerialDevice(load_profile("text"), 16, port=port, baud=9600)
        with noisy, noisy.playing(SimulatedWearer().read):
            status = daemon.wait_for(lambda status: status.fault == "no-frames")
            assert "baud rate" in status.detail
            assert status.samples == 0
            assert daemon.stop(signal.SIGTERM) == 0


def test_bursts_get_even_stamps_and_a_wrong_rate_is_a_fault_that_gives_both(model_path):
    with (
        SimulatedSerialDevice(load_profile("text"), 16) as device,
        Daemon("--device", "text", "--port", device.port, "--model", model_path) as daemon,
        Subscriber(f"{daemon.name}-signal") as emg,
        Subscriber(f"{daemon.name}-detail") as detail,
    ):
        device.wait_for_reader()
        wearer, due_s = SimulatedWearer(), time.monotonic()
        delays_s = itertools.cycle([0.0, 0.02, 0.005, 0.015])

        def send_bursts(rate_hz, until):
            nonlocal due_s
            while not until():
                due_s += 40 / rate_hz
                time.sleep(max(due_s + next(delays_s) - time.monotonic(), 0))
                device.send(wearer.read(40))

        send_bursts(1001, until=lambda: len(emg.samples) > 1500)
        spacings_s = np.diff([sample.stamp_s for sample in emg.samples[500:1500]])
        assert np.percentile(spacings_s, [25, 75]) == pytest.approx([1e-3, 1e-3], rel=0.03)
        both = re.compile(r"wrong-rate.*sends \d{3} Hz, but the model expects 1000 Hz")
        send_bursts(600, until=lambda: any(map(both.search, detail.markers()[-10:])))


@pytest.mark.parametrize(
    ("n_channels", "options", "both"),
    [(4, (), "4 channels.*16"), (16, ("--rate", 500), "500 Hz.*1000 Hz")],
)
def test_a_model_that_does_not_fit_is_an_error_naming_both(model_path, n_channels, options, both):
    device = SimulatedSerialDevice(load_profile("text"), n_channels)
    with device, device.playing(SimulatedWearer(n_channels).read):
        words = ("--device", "text", "--port", device.port, "--model", model_path, *options)
        result = run_emgd("run", *words, timeout=60)
    assert result.returncode == 2
    assert re.search(both, result.stderr)
    assert "Traceback" not in result.stderr


def test_a_model_of_format_1_still_gets_the_clock_column_that_it_was_trained_with(tmp_path):
    path = saved(replace(simulated_model(), scale=None), tmp_path)
    wearer = SimulatedWearer()

    def read(n_samples):
        millis = wearer.n_samples + np.arange(n_samples)
        return np.column_stack([millis, wearer.read(n_samples)[:, 1:]])

    device = SimulatedSerialDevice(load_profile("text"), 16)
    with (
        device,
        device.playing(read),
        Daemon("--device", "text", "--port", device.port, "--model", path) as daemon,
    ):
        assert daemon.wait_for(lambda status: status.samples > 300).n_channels == 16


def test_a_model_of_microvolts_starts_nothing_on_far_larger_counts(tmp_path):
    lesson = SimulatedWearer(4).record(["fist", "open"], 2)
    model = train([LabelledSignal(lesson.samples / 40, 1000, lesson.labels, unit="uV")])
    device, wearer = SimulatedSerialDevice(load_profile("text"), 4), SimulatedWearer(4)
    options = ("--device", "text", "--model", saved(model, tmp_path))
    with (
        device,
        Daemon(*options, "--port", device.port) as daemon,
        Subscriber(f"{daemon.name}-events") as events,
        device.playing(wearer.read),
    ):
        assert "counts" in daemon.wait_for(lambda status: status.fault == "bad-signal").detail
        wearer.perform("fist")
        wait_for_samples(daemon, 1000)
        assert not any(marker.startswith("start/") for marker in events.markers())


def test_a_wrong_first_device_is_a_fault_and_the_stored_model_waits_for_the_right_one(
    model_path, tmp_path, stream_name
):
    store_model(model_path.read_bytes(), stored_model_path(stream_name))
    port, profile = tmp_path / "port", load_profile("text")
    with Daemon("--device", "text", "--port", port, name=stream_name) as daemon:
        with (
            SimulatedSerialDevice(profile, 2, 200, port=port) as other,
            other.playing(SimulatedWearer(2, 200).read),
        ):
            status = daemon.wait_for(lambda status: status.n_channels == 2 and status.quality)
            assert (status.fault, status.rate_hz) == ("wrong-model", pytest.approx(200, rel=0.05))
        with (
            SimulatedSerialDevice(profile, 16, port=port) as right,
            right.playing(SimulatedWearer().read),
        ):
            assert daemon.wait_for(lambda status: status.healthy).model.n_channels == 16


class Relay:
    """Stands between a wearer and a port, and delivers as ``n_allowed`` says."""

    def __init__(self, device):
        self.wearer, self.n_sent, self.n_taken = SimulatedWearer(), 0, 0
        self._device, self._waiting, self._began_s = device, [], time.monotonic()

    def run(self, duration_s, pace=math.inf, period_s=0.01, until=lambda: False):
        """``pace`` is the most that it delivers, as a multiple of real time."""
        began_s, n_before = time.monotonic(), self.n_sent
        while time.monotonic() < began_s + duration_s and not until():
            time.sleep(period_s)
            now_s = time.monotonic()
            n_due = int(1000 * (now_s - self._began_s)) - self.n_taken
            self._waiting += self._device.encode(self.wearer.read(n_due))
            n_allowed = pace * 1000 * (now_s - began_s) - (self.n_sent - n_before)
            n_lines = int(min(len(self._waiting), n_allowed))
            self._device.send_raw(b"".join(self._waiting[:n_lines]))
            del self._waiting[:n_lines]
            self.n_taken, self.n_sent = self.n_taken + n_due, self.n_sent + n_lines


def test_a_trickle_a_backlog_and_lumps_release_and_send_nothing_from_the_past(model_path):
    with (
        SimulatedSerialDevice(load_profile("text"), 16) as device,
        Daemon("--device", "text", "--port", device.port, "--model", model_path) as daemon,
        Subscriber(f"{daemon.name}-events") as events,
    ):
        device.wait_for_reader()
        relay = Relay(device)
        relay.run(1.0)
        relay.wearer.perform("fist")
        relay.run(10, until=lambda: "start/fist" in events.markers())
        since = events.markers().index("start/fist") + 1

        relay.wearer.perform(None)
        relay.run(0.9, pace=0.01)
        assert events.markers(since)[0] == "end/fist"
        # The source gives up on this silence, so the backlog comes as a new connection.
        for gesture in ("open", None, None):
            relay.wearer.perform(gesture)
            relay.run(0.9, pace=0)
        relay.run(2.5, pace=1.05)
        assert "ready" not in events.markers(since)
        relay.run(20, pace=4, until=lambda: "ready" in events.markers(since))
        assert {"fault/late-data", "ready"} <= set(events.markers(since))
        assert "start/open" not in events.markers()

        relay.run(10, period_s=0.5, until=lambda: "fault/buffered" in events.markers())
        assert re.search(r"lumps 0\.\d s apart.*flush", daemon.status().detail)
        assert daemon.status().lost_samples == 0
