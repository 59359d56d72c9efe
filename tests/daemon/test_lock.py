"""The lock of a real daemon, as commands, clients and plain subscribers see it."""

import json
import signal
import subprocess
import threading

from emgd.daemon.client import Client
from emgd.daemon.control import set_locked, take_model
from emgd.drivers.simulation.wearer import WAKE_GESTURE
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import EMGD, run_emgd, wait_until
from tests.support.worn import GESTURES, saved, simulated_model, simulated_wake_model, wear


def test_locking_releases_and_reads_as_healthy_rest_until_unlocked(tmp_path):
    with wear(saved(simulated_model(), tmp_path)) as worn, Client(worn.daemon.name) as client:
        name, plain_events = worn.daemon.name, []
        reader = threading.Thread(target=plain_events.extend, args=[client.events()])
        reader.start()
        since = worn.hold()
        assert run_emgd("lock", "--name", name).returncode == 0
        worn.events.wait_for("lock", since)
        assert worn.events.markers(since)[0] == "end/fist"

        since = len(worn.events.samples)
        with Subscriber(f"{name}-state") as beats:
            worn.play(None, 0.6)
            worn.play("open", 1.0)
        assert not any(marker.startswith("start/") for marker in worn.events.markers(since))
        assert max(tuple(beat.values) for beat in beats.samples) == (0, 0, 0, 1)
        state = wait_until(lambda: (state := client.state()).healthy and state)
        assert (state.locked, state.gestures, state.wake_gesture) == (True, GESTURES, None)
        assert tuple(state) == (None, 0, 0, True, None, "")
        assert "locked. To unlock, run emgd unlock" in run_emgd("status", "--name", name).stdout

        command = [*EMGD, "listen", "--name", name, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as late:
            try:
                turns = (e for e in map(json.loads, late.stdout) if "lock" in e["event"])
                first = next(turns)
                assert (first["event"], first["gesture"]) == ("lock", None)
                assert run_emgd("unlock", "--name", name).returncode == 0
                assert next(turns)["event"] == "unlock"
            finally:
                late.terminate()
        worn.hold("pinch")
    reader.join()
    assert {event.event for event in plain_events} == {"ready", "start", "end", "fault"}


def test_the_wearer_unlocks_and_time_or_a_new_model_locks_again(tmp_path):
    path = saved(simulated_wake_model(), tmp_path)
    with wear(path, "--relock", 3) as worn, Client(worn.daemon.name) as client:
        wait_until(lambda: client.state().locked)
        assert client.state().wake_gesture == WAKE_GESTURE
        turns = (event for event in client.events(60, with_lock=True) if "lock" in event.event)
        assert next(turns).event == "lock"
        worn.play(None, 1.0)
        worn.arm.wearer.perform(WAKE_GESTURE, brief=True)
        assert next(turns)[:3:2] == ("unlock", WAKE_GESTURE)
        assert next(turns)[:3:2] == ("lock", None)

        assert not set_locked(False, worn.daemon.name).locked
        take_model(path, worn.daemon.name)
        assert worn.daemon.status().locked
        take_model(saved(simulated_model(), tmp_path), worn.daemon.name)
        assert worn.daemon.status().locked


def test_a_crash_keeps_the_lock_and_an_orderly_stop_forgets_it(stream_name):
    options = ("--device", "text", "--port", "absent")
    with (
        Daemon(*options, name=stream_name) as daemon,
        Subscriber(f"{stream_name}-detail") as detail,
    ):
        set_locked(True, stream_name)

        def notes():
            return [
                note for note in map(json.loads, detail.markers()) if note.get("event") == "lock"
            ]

        # As an "event", older clients would take it for the end of the fault.
        assert wait_until(notes)[0]["type"] == "lock"
        daemon.stop(signal.SIGKILL)
    for is_locked in (True, False):
        with Daemon(*options, name=stream_name) as daemon:
            assert daemon.status().locked == is_locked


def test_with_no_daemon_there_is_one_message(stream_name):
    result = run_emgd("lock", "--name", stream_name)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert f"no daemon named {stream_name} is running" in result.stderr
