"""A simulated wearer on a simulated device, read by a real daemon."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.drivers.simulation.wearer import WAKE_GESTURE, SimulatedWearer
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.model import Model
from emgd.models.model_file import save_model
from emgd.models.training import train
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import hurry

GESTURES = ("fist", "open", "pinch")
_HUM_COUNTS = 300  # about the amplitude of a strong gesture


def train_simulated(wearer: SimulatedWearer, gestures: Sequence[str] = GESTURES) -> Model:
    return train([LabelledSignal.of(wearer.record(gestures, n_repetitions=4))])


@dataclass
class Arm:
    """A wearer whose channels can stick at a value, sit on a plateau or pick up hum."""

    wearer: SimulatedWearer
    stuck: dict[int, float] = field(default_factory=dict)
    """By channel, counted from 1."""
    plateau: float | None = None
    """The level of all channels, with a count of noise."""
    hum_hz: float = 0.0
    gain: float = 1.0
    _noise: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def read(self, n_samples: int) -> Floats:
        times_s = (self.wearer.n_samples + np.arange(n_samples)) / self.wearer.rate_hz
        samples = self.gain * self.wearer.read(n_samples)
        if hum_hz := self.hum_hz:
            samples += np.rint(_HUM_COUNTS * np.sin(2 * np.pi * hum_hz * times_s))[:, None]
        if (plateau := self.plateau) is not None:
            samples[:] = round(plateau) + self._noise.integers(-1, 2, samples.shape)
        for channel, value in dict(self.stuck).items():
            samples[:, channel - 1] = value
        return samples


@dataclass
class Worn:
    arm: Arm
    device: Any
    daemon: Daemon
    events: Subscriber

    def play(self, gesture: str | None, duration_s: float) -> None:
        """Make a gesture, or rest, until the daemon has had that much more signal."""
        self.arm.wearer.perform(gesture)
        n_samples = self.daemon.status().samples + duration_s * self.arm.wearer.rate_hz
        self.daemon.wait_for(lambda status: status.samples > n_samples)

    def hold(self, gesture: str = "fist", known_as: str | None = None) -> int:
        """Rest, then hold a gesture. Gives the position just after its ``start``."""
        self.arm.wearer.perform(None)
        self.daemon.wait_for(lambda status: status.healthy and not status.gesture)
        # The recognizer may want to see rest before it believes a gesture.
        rested = self.daemon.status().samples + 0.6 * self.arm.wearer.rate_hz
        self.daemon.wait_for(lambda status: status.samples > rested and not status.gesture)
        since = len(self.events.samples)
        self.arm.wearer.perform(gesture)
        start = self.events.wait_for(f"start/{known_as or gesture}", since)
        return self.events.samples.index(start) + 1


@contextmanager
def wear(
    model_path: Path | None,
    *options: object,
    profile: str = "text",
    wearer: SimulatedWearer | None = None,
    **how: Any,
) -> Iterator[Worn]:
    """By default 16 raw channels at 1 kHz, flowing into a healthy daemon."""
    arm = Arm(wearer or SimulatedWearer())
    shape = arm.wearer.n_channels, arm.wearer.rate_hz

    def read(n_samples: int) -> Floats:
        hurry()  # real hardware never waits for the processor
        return arm.read(n_samples)

    with ExitStack() as stack:
        device = stack.enter_context(simulate_device(load_profile(profile), *shape))
        options = ("--device", profile, *device.run_options, *options)
        options += ("--model", model_path) if model_path else ()
        environment = os.environ | device.environment | how.pop("env", {})
        stack.enter_context(device.playing(read))
        daemon = stack.enter_context(Daemon(*options, env=environment, **how))
        events = stack.enter_context(Subscriber(f"{daemon.name}-events"))
        daemon.wait_for(lambda status: status.healthy)
        yield Worn(arm, device, daemon, events)


@cache
def simulated_model() -> Model:
    """For ``SimulatedWearer()``; trained once in each process."""
    return train_simulated(SimulatedWearer())


@cache
def simulated_wake_model() -> Model:
    """The same with the wake gesture ``WAKE_GESTURE``."""
    lesson = SimulatedWearer().record(GESTURES, n_repetitions=4, wake=WAKE_GESTURE)
    return train([LabelledSignal.of(lesson)], wake=WAKE_GESTURE)


def saved(model: Model, folder: Path) -> Path:
    save_model(model, folder / "model.emgd")
    return folder / "model.emgd"
