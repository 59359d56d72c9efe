import json
import signal
import subprocess
import sys
import threading

from emgd.daemon.client import Client, State
from emgd.drivers.transports.lsl_library import load_lsl
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import EMGD, run_emgd, wait_until
from tests.support.worn import saved, simulated_model, wear


def test_it_imports_only_pylsl_and_numpy():
    code = (
        "import sys; before = set(sys.modules); from emgd.daemon.client import Client; Client();"
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0
    assert {name for name in result.stdout.split() if name[0] != "_"} == {"emgd", "numpy", "pylsl"}


def test_with_no_daemon_it_is_unhealthy_and_status_exits_1(stream_name):
    with Client(stream_name) as client:
        assert client.state()[:5] == State(fault="no-daemon")[:5]
        assert not client.wait_until_healthy(0.01)
        assert list(client.events(0.01)) == []
    assert list(client.events()) == []
    result = run_emgd("status", "--name", stream_name, "--json")
    assert (result.returncode, json.loads(result.stdout)["fault"]) == (1, "no-daemon")


def test_it_releases_when_the_daemon_hangs_or_dies_and_follows_a_restart(tmp_path):
    path = saved(simulated_model(), tmp_path)
    with wear(path) as worn:
        daemon, events = worn.daemon, []
        worn.hold("fist")
        with Client(daemon.name) as client, Subscriber(f"{daemon.name}-state") as state:
            reader = threading.Thread(target=events.extend, args=[client.events()])
            reader.start()
            wait_until(lambda: client.state().gesture == "fist")
            brief = [event.event for event in client.events(0.05)]
            assert brief[:3] == ["ready", "start", "end"]

            daemon.process.send_signal(signal.SIGSTOP)
            wait_until(lambda: events[-1].reason == "no-daemon")
            assert client.state()[:4] == (None, 0, 0, False)
            daemon.process.send_signal(signal.SIGCONT)
            worn.hold("open")
            wait_until(lambda: client.state().gesture == "open")

            daemon.stop(signal.SIGKILL)
            wait_until(lambda: events[-1].reason == "no-daemon")
            assert (events[-2].event, events[-2].gesture) == ("end", "open")
            killed_s = events[-1].t

            options = ("--device", "text", *worn.device.run_options, "--model", path)
            worn.arm.wearer.perform(None)
            with Daemon(*options, name=daemon.name) as again:
                assert client.wait_until_healthy(30)
                again.wait_for(lambda status: status.samples > 700)
                worn.arm.wearer.perform("pinch")
                wait_until(lambda: client.state().gesture == "pinch")
                # A plain inlet from before the kill finds the stream again by itself.
                wait_until(lambda: state.samples[-1].stamp_s > killed_s + 0.5)
        reader.join()
    held = [event for event in events if event.gesture]
    assert [event.event for event in held] == ["start", "end"] * (len(held) // 2)
    assert [event.gesture for event in held[::2]] == [event.gesture for event in held[1::2]]
    assert [event.t for event in events] == sorted(event.t for event in events)


def test_it_never_goes_over_to_another_machines_daemon(stream_name):
    lsl = load_lsl()

    def outlet(host):
        identity = f"emgd-{host}-{stream_name}-detail"
        return lsl.StreamOutlet(
            lsl.StreamInfo(f"{stream_name}-detail", "JSON", 1, 0, "string", identity)
        )

    def beat(outlet, gesture):
        outlet.push_sample([json.dumps({"type": "state", "gesture": gesture, "fault": None})])
        return client.state().gesture == gesture

    with Client(stream_name) as client:
        mine = outlet("mine")
        wait_until(lambda: beat(mine, "fist"))
        mine, theirs = None, outlet("theirs")
        assert not theirs.wait_for_consumers(3.0)
        mine = outlet("mine")
        wait_until(lambda: beat(mine, "open"))
        assert not theirs.have_consumers()


def test_listen_prints_onset_and_confidence_and_sigterm_releases(tmp_path):
    with wear(saved(simulated_model(), tmp_path)) as worn:
        command = [*EMGD, "listen", "--name", worn.daemon.name, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listen:
            try:
                lines = map(json.loads, listen.stdout)
                next(line for line in lines if line["event"] == "ready")
                marker = worn.events.samples[worn.hold("fist") - 1]
                start = next(line for line in lines if line["event"] == "start")
                assert worn.daemon.stop() == 0
                assert next(lines)["event"] == "end"
                next(line for line in lines if line.get("reason") == "stopped")
            finally:
                listen.terminate()
        assert listen.returncode == 0
    assert (start["gesture"], start["t"]) == ("fist", round(marker.stamp_s, 6))
    assert 0 < start["t"] - start["onset"] < 1
    assert 0 < start["confidence"] <= 1
