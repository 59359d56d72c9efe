"""A simulated wearer on a simulated device, playing into the real daemon."""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from emgd.daemon.client import Client
from emgd.daemon.errors import UsageError
from emgd.daemon.service.child import ChildDaemon, child_daemon
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.device import SimulatedDevice
from emgd.drivers.simulation.simulate import simulate_device
from emgd.drivers.simulation.wearer import DAILY_ACTIVITY, GESTURES, SimulatedWearer
from emgd.drivers.transports.lsl_library import own_config
from emgd.models.labelled import IGNORE, LabelledSignal
from emgd.models.model_file import save_model
from emgd.models.training import train

DemoDevice = Literal["text", "envelope", "sleeve"]

N_TRAINING_REPETITIONS = 4
_TRAINING_ACTIVITY_S = 20.0
_ACTIVITY_FORCE = 0.4  # light work, so that a simulated calibration passes its test
_START_WAIT_S = 60.0
_LOOPBACK = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


@dataclass(frozen=True)
class Rig:
    """Everything is running, and the daemon is healthy."""

    name: str
    """The daemon's."""
    gestures: tuple[str, ...]
    """Those of its model that start; none if it has none."""
    wake: str | None
    """The gesture that the wearer makes briefly, and the model's wake gesture."""
    wearer: SimulatedWearer
    device: SimulatedDevice
    daemon: ChildDaemon
    client: Client
    folder: Path
    """For files that are to vanish with the rig."""

    def perform(self, gesture: str | None, force: float = 1.0) -> float:
        """Cue any gesture, or rest. Returns the ``time.monotonic`` at which the muscles react."""
        movement, usual = (DAILY_ACTIVITY, _ACTIVITY_FORCE) if gesture == IGNORE else (gesture, 1.0)
        onset = self.wearer.perform(movement, usual * force, brief=gesture == self.wake)
        n_ahead = onset - self.wearer.n_samples
        return time.monotonic() + n_ahead / self.wearer.rate_hz


@contextlib.contextmanager
def running_rig(
    device: DemoDevice = "text",
    name: str | None = None,
    *,
    is_trained: bool = True,
    wake: str | None = None,
    run_options: Sequence[str] = (),
) -> Iterator[Rig]:
    """The wearer rests until cued. On leaving, no process, file or stream remains.

    A model with a ``wake`` gesture begins locked.
    """
    name = name or f"demo-{os.getpid()}"
    wearer = SimulatedWearer.envelope_board() if device == "envelope" else SimulatedWearer()
    gestures = () if not is_trained else GESTURES[:3] if device == "envelope" else GESTURES
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="emgd-demo-")))
        board = stack.enter_context(
            simulate_device(load_profile(device), wearer.n_channels, wearer.rate_hz)
        )
        options = ["--device", device, *board.run_options, *run_options]
        if gestures:
            _train(wearer, gestures, wake, folder / "model.emgd")
            options += ["--model", str(folder / "model.emgd")]
        stack.enter_context(board.playing(wearer.read))
        # A model that the daemon is handed must not outlast the rig.
        environment = board.environment | {"STATE_DIRECTORY": str(folder / "emgd")}
        daemon = stack.enter_context(child_daemon(name, options, environment))
        client = stack.enter_context(Client(name))
        _wait_until_healthy(daemon, board, client)
        yield Rig(name, gestures, wake, wearer, board, daemon, client, folder)


def _train(wearer: SimulatedWearer, gestures: Sequence[str], wake: str | None, path: Path) -> None:
    lessons = [
        wearer.record(gestures, N_TRAINING_REPETITIONS, wake=wake),
        wearer.record_daily_activity(_TRAINING_ACTIVITY_S, _ACTIVITY_FORCE),
    ]
    wearer.read(round(wearer.rate_hz))  # the arm comes to rest
    save_model(train([LabelledSignal.of(lesson) for lesson in lessons], wake=wake), path)


def _wait_until_healthy(daemon: ChildDaemon, board: SimulatedDevice, client: Client) -> None:
    deadline_s = time.monotonic() + _START_WAIT_S
    # Without a reader on our device, a healthy daemon is somebody else's of the same name.
    while not (board.wait_for_reader(0.1) and client.wait_until_healthy(0.1)):
        if daemon.process.poll() is not None or time.monotonic() > deadline_s:
            raise UsageError(f"the demo's daemon did not get going. It said:\n{daemon.log()}")


@contextlib.contextmanager
def lsl_on_loopback() -> Iterator[None]:
    """Set aside a user's LSL configuration that reaches further. Enter before any use of LSL."""
    path = own_config()
    if path is None or re.search(rb"(?m)^\s*ResolveScope\s*=\s*machine", Path(path).read_bytes()):
        yield
        return
    with tempfile.NamedTemporaryFile("w", prefix="emgd-demo-", suffix=".cfg") as config:
        config.write(_LOOPBACK)
        config.flush()
        os.environ["LSLAPICFG"] = config.name
        yield
