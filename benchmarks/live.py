"""Plays a signal as text into a real daemon, with all three streams subscribed, and measures."""

import gc
import itertools
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emgd.daemon.control import Status
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.serial_device import SimulatedSerialDevice
from emgd.drivers.simulation.wearer import GESTURES, SimulatedWearer
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.model import Model
from emgd.models.model_file import save_model
from emgd.models.recognizer import replay
from tests.support.daemon import Daemon, Subscriber
from tests.support.isolation import private_lsl_config
from tests.support.programs import EMGD
from tests.support.worn import train_simulated

_TICK_S = 0.001  # a USB frame


@dataclass(frozen=True)
class LiveRun:
    """What one run showed."""

    cpu_share: float
    """Of one core: user and system time of all the daemon's threads, while the signal played."""
    peak_memory_mb: float
    event_delays_s: Floats
    """From writing the deciding sample to the port until the subscriber has the event."""
    sample_delays_s: Floats
    """Likewise for each sample of the signal stream. Both are empty unless all arrived."""
    n_missing_samples: int
    has_replays_events: bool
    """The same events on the same samples."""
    faults: list[str]
    """Those that came while the signal played."""
    status: Status


@contextmanager
def private_home() -> Iterator[Path]:
    """Keep streams, sockets and models apart from the user's. Enter it before any use of LSL."""
    with tempfile.TemporaryDirectory(prefix="emgd-") as home:
        os.environ.update(XDG_RUNTIME_DIR=home, XDG_STATE_HOME=home)
        os.environ["LSLAPICFG"] = str(private_lsl_config(Path(home)))  # type: ignore[no-untyped-call]
        yield Path(home)


def simulated_session(
    duration_s: float, n_channels: int = 16, rate_hz: float = 1000, is_at_rest: bool = False
) -> tuple[Model, Floats]:
    """A model, and a signal of rest or in which gestures are held for 60% of the time."""
    wearer = SimulatedWearer(n_channels, rate_hz)
    model = train_simulated(wearer, GESTURES)
    if is_at_rest:
        return model, wearer.read(round(duration_s * rate_hz))
    n_rounds = int(duration_s / (2.5 * len(GESTURES))) + 1
    return model, wearer.record(GESTURES, n_rounds).samples[: round(duration_s * wearer.rate_hz)]


def run_live(model: Model, samples: Floats, home: Path, nice: int = 0) -> LiveRun:
    """Play (n_samples, n_channels) in real time. ``home`` comes from ``private_home``."""
    save_model(model, home / "model.emgd")
    with ExitStack() as stack:
        device = stack.enter_context(
            SimulatedSerialDevice(load_profile("text"), model.n_channels, model.rate_hz)
        )
        lines = device.encode(samples)
        options = ("--device", "text", "--port", device.port, "--model", home / "model.emgd")
        daemon = stack.enter_context(
            Daemon(*options, program=("nice", f"-n{nice}", *EMGD), is_hurried=False)
        )
        events = stack.enter_context(Subscriber(f"{daemon.name}-events"))
        stack.enter_context(Subscriber(f"{daemon.name}-state"))
        arrivals: list[tuple[float, float]] = []
        stack.enter_context(_timing_samples(f"{daemon.name}-signal", arrivals))
        device.wait_for_reader()
        gc.freeze()  # a collection here would stall both the device and the subscribers

        pid = daemon.process.pid
        sent_s, cpu_share = _play(device, lines, pid)
        time.sleep(1.0)
        status, peak_mb = daemon.status(), memory_mb(pid, "VmHWM")

    # The silence at the end releases as the end of a file does, but it is no decision.
    notes = events.samples[events.markers().index("ready") + 1 :]
    *faults, _ = (note.values[0] for note in notes if note.values[0].startswith("fault/"))
    n_missing = len(samples) - len(arrivals)
    if n_missing:
        return LiveRun(
            cpu_share, peak_mb, np.empty(0), np.empty(0), n_missing, False, faults, status
        )

    stamps_s, received_s = np.transpose(arrivals)
    live, delays_s = [], []
    for note, following in itertools.pairwise(notes):
        if note.values[0].startswith(("start/", "end/")):
            sample = int(np.abs(stamps_s - note.stamp_s).argmin())
            live.append((note.values[0], sample))
            if not following.values[0].startswith("fault/"):
                delays_s.append(note.received_s - sent_s[sample])
    replayed = replay(model, LabelledSignal(samples, model.rate_hz))
    is_same = live == [(f"{event.kind}/{event.gesture}", event.sample) for event in replayed]
    return LiveRun(
        cpu_share, peak_mb, np.array(delays_s), received_s - sent_s, 0, is_same, faults, status
    )


def floor_cpu_share(samples: Floats, rate_hz: float) -> float:
    """The share of a core that ``floor.py`` takes for (n_samples, n_channels)."""
    with SimulatedSerialDevice(load_profile("text"), samples.shape[1], rate_hz) as device:
        lines = device.encode(samples)
        command = [sys.executable, Path(__file__).with_name("floor.py"), device.port]
        with subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) as floor:
            try:
                with Subscriber("floor-state"):
                    device.wait_for_reader()
                    return _play(device, lines, floor.pid)[1]
            finally:
                floor.kill()


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _play(device: SimulatedSerialDevice, lines: list[bytes], pid: int) -> tuple[Floats, float]:
    """Write the lines as they fall due.

    Gives the time just before each was written, and the share of a core that ``pid`` took.
    """
    now, sent_s, n_sent = load_lsl().local_clock, np.empty(len(lines)), 0
    began_s, cpu_before_s = now(), _cpu_s(pid)
    with _as_prompt_as_hardware():
        while n_sent < len(lines):
            time.sleep(_TICK_S - (now() - began_s) % _TICK_S)
            n_due = int((now() - began_s) * device.rate_hz)
            sent_s[n_sent:n_due] = now()
            device.send_raw(b"".join(lines[n_sent:n_due]))
            n_sent = n_due
    return sent_s, (_cpu_s(pid) - cpu_before_s) / (now() - began_s)


@contextmanager
def _as_prompt_as_hardware() -> Iterator[None]:
    """Where allowed, keep a busy machine from holding up this process, and with it the device."""
    with ExitStack() as stack:
        with suppress(PermissionError):
            for thread in threading.enumerate():  # any of them may hold the interpreter's lock
                assert thread.native_id
                os.sched_setscheduler(thread.native_id, os.SCHED_RR, os.sched_param(1))
                stack.callback(
                    os.sched_setscheduler, thread.native_id, os.SCHED_OTHER, os.sched_param(0)
                )
        yield


@contextmanager
def _timing_samples(stream: str, arrivals: list[tuple[float, float]]) -> Iterator[None]:
    """Note each sample's stamp, and when it came."""
    lsl, stopping = load_lsl(), threading.Event()
    inlet = open_inlet(stream)

    def pull() -> None:
        while not stopping.is_set():
            _, stamps_s = inlet.pull_chunk(0.05, min_samples=1, as_numpy=True)
            arrivals.extend(zip(stamps_s.tolist(), itertools.repeat(lsl.local_clock())))

    thread = threading.Thread(target=pull)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def open_inlet(stream: str) -> Any:
    lsl = load_lsl()
    inlet = lsl.StreamInlet(lsl.resolve_byprop("name", stream, 1, 30)[0], max_buflen=30)
    inlet.open_stream(30)
    return inlet
