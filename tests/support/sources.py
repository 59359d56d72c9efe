"""A source on a thread of its own, and all that it gives."""

import os
import threading
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from tests.support.programs import wait_until


class Reader:
    """A sink that keeps everything. Leaving it stops the source, and fails if that hangs."""

    def __init__(self, profile, **options):
        self.source = open_source(profile, **options)
        self.counters = self.source.counters
        self.infos, self.rows, self.faults = [], [], []
        self._thread = threading.Thread(target=self.source.run, args=[self], daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.source.stop()
        self._thread.join(4)  # shorter than any scan or connect that it has to break off
        assert not self._thread.is_alive()

    def on_connect(self, info):
        self.infos.append(info)

    def on_samples(self, samples, n_lost):
        assert samples.dtype == np.float64
        self.rows += [None] * n_lost + samples.tolist()

    def on_fault(self, reason, detail):
        self.faults.append((reason, detail))

    def take(self, n_rows):
        """All rows since the last take, once there are so many; None stands for a lost one."""
        wait_until(lambda: len(self.rows) >= n_rows)
        rows, self.rows = self.rows, []
        return rows

    def has(self, reason):
        return any(kind == reason for kind, _ in self.faults)

    def fault(self, reason):
        """The detail of the first such fault since the last call."""
        details = wait_until(lambda: [detail for kind, detail in self.faults if kind == reason])
        self.faults = []
        return details[0]


@contextmanager
def reachable(device):
    """Have a simulated device appear, where this process and its children find it."""
    with device, patch.dict(os.environ, device.environment):
        yield device


@contextmanager
def connected(name, n_channels=None, **options):
    """A simulated device, and a reader that is ready for its samples."""
    profile = load_profile(name)
    with (
        reachable(simulate_device(profile, n_channels, **options)) as device,
        Reader(profile, **device.source_options) as reader,
    ):
        assert device.wait_for_reader(30), reader.faults
        yield device, reader


def passes(device, reader, samples):
    """Whether samples that are sent once the reader is ready arrive exactly."""
    assert device.wait_for_reader(30), reader.faults
    device.send(samples)
    return reader.take(len(samples)) == samples.tolist()


def write_playback_file(path, samples, rate_hz):
    """(n_samples, 8) as BrainFlow saves a Cyton's: EMG in columns 1 to 8, and the time in 22."""
    table = np.zeros((len(samples), 24))
    table[:, 1:9], table[:, 22] = samples, 1.7e9 + np.arange(len(samples)) / rate_hz
    np.savetxt(path.with_suffix(".part"), table, "%.6f", "\t")
    path.with_suffix(".part").rename(path)
