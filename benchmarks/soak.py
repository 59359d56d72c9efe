"""A day of signal through the daemon's own loop and real LSL, as fast as it will go.

Only the device and the clock are simulated. The device's rate is 0.1% off and wanders, its samples
come in late bursts, some are lost, and it drops out for five seconds every ten minutes.
"""

import logging
import math
import os
import random
import time
from argparse import ArgumentParser
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.live import memory_mb, open_inlet, private_home, simulated_session
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Engine, Tuning
from emgd.daemon.runtime.journal import log_to_stderr
from emgd.daemon.runtime.loop import Loop
from emgd.daemon.runtime.report import Reporter
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.daemon.service.notify import Notifier
from emgd.daemon.streams.outlets import Outlets
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.source import SignalInfo
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.labelled import Floats

_BURST = 30
_CONNECTION_S, _AWAY_S, _LOCKING_S = 600, 5, 5


@dataclass
class Device:
    """Sends ``samples`` round and round, and knows when each was really taken."""

    samples: Floats
    sampled_s: float = 1.0
    now_s: float = 1.0
    n_sampled: int = 0
    chance: random.Random = field(default_factory=lambda: random.Random(0))

    def send_burst(self, ring: RingBuffer) -> Floats:
        """Gives the true times (n_samples,) of what arrived."""
        period_s = 1e-3 * (1.001 + 1e-4 * math.sin(self.sampled_s / 1000))
        n_lost = self.chance.choice((10, 30, 120)) if self.chance.random() < 1e-3 else 0
        true_s = self.sampled_s + period_s * (n_lost + np.arange(1, _BURST + 1))
        self.sampled_s, self.n_sampled = float(true_s[-1]), self.n_sampled + n_lost + _BURST
        delay_s = min(self.chance.expovariate(1 / 0.01), 0.06)
        self.now_s = max(self.now_s, self.sampled_s + delay_s)
        at = self.n_sampled % (len(self.samples) - _BURST)
        ring.on_samples(self.samples[at : at + _BURST], n_lost)
        return true_s


def stamp_errors_s(
    device: Device, ring: RingBuffer, loop: Loop, inlet: Any, true_s: deque[float]
) -> list[float]:
    """Play a second, and give the errors of the stamps that the inlet got.

    ``true_s`` keeps the times of the samples that the daemon has not yet passed on.
    """
    n_due = len(true_s)
    for _ in range(1000 // _BURST):
        true_s.extend(device.send_burst(ring).tolist())
        loop.turn()
    _, stamps_s = inlet.pull_chunk(30, len(true_s), min_samples=max(n_due, 1), as_numpy=True)
    return [abs(stamp_s - true_s.popleft()) for stamp_s in stamps_s.tolist()]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--record", type=Path, help="also record, in this folder")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the faults are meant
    with private_home(), ExitStack() as stack:
        model, samples = simulated_session(60)
        device = Device(samples)

        def now() -> float:
            return device.now_s

        recorder = options.record and stack.enter_context(Recorder(options.record, "soak"))
        source = open_source(load_profile("text"), port="simulated")
        ring, outlets = RingBuffer(now), Outlets(load_lsl(), "soak", source.description)
        engine = Engine(source.description, None, outlets, now, recorder)
        reporter = Reporter("soak", source, ring, engine, recorder, log_to_stderr(), now)
        loop = Loop(ring, engine, outlets, reporter.status, Notifier(), now)
        engine.use_model(model, Tuning(0.5))
        signal, *others = (open_inlet(f"soak-{r}") for r in ("signal", "events", "state", "detail"))

        began_s, locked_s, locking_s = time.monotonic(), 0.0, 0.0
        true_s: deque[float] = deque()
        memories_mb: dict[int, float] = {}
        while device.now_s < 3600 * options.hours:
            ring.on_connect(SignalInfo(16, 1000.0, limits=(0, 4095), resolution=1.0))
            for second in range(_CONNECTION_S):
                error_s = max(stamp_errors_s(device, ring, loop, signal, true_s), default=0.0)
                if second <= _LOCKING_S:
                    locking_s = max(locking_s, error_s)
                else:
                    locked_s = max(locked_s, error_s)
                for inlet in others:
                    inlet.flush()
            ring.on_fault("no-device", "dropped out")
            device.now_s = device.sampled_s = device.now_s + _AWAY_S
            hour, memory = int(device.now_s // 3600), memory_mb(os.getpid())
            if hour not in memories_mb:
                memories_mb[hour] = memory
                print(f"{device.now_s / 3600:4.1f} h: {memory:.1f} MB", flush=True)
        del signal, others, inlet

    first_hour = min(max(memories_mb), 1)
    print(f"Memory at the end: {memory - memories_mb[first_hour]:+.1f} MB on hour {first_hour}")
    print(f"Worst stamp error: {1000 * locked_s:.1f} ms")
    print(f"  in the first {_LOCKING_S} s of a connection: {1000 * locking_s:.1f} ms")
    print(f"{engine.tally.samples} samples in {time.monotonic() - began_s:.0f} s")


if __name__ == "__main__":
    main()
