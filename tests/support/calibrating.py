"""Calibrations with no daemon and no waiting: a simulated wearer, and the batches it would send."""

import msgspec
import numpy as np

from emgd.daemon.control import Status
from emgd.daemon.streams.subscription import Batch
from emgd.drivers.simulation.wearer import SimulatedWearer

_COUNTERS = ("samples", "lost_samples", "bridged_samples", "overrun_samples", "skipped_samples")
_STEP_S = 0.1


def make_status(**changes):
    status = Status(
        name="test",
        pid=1,
        uptime_s=1.0,
        healthy=True,
        fault=None,
        detail="",
        gesture=None,
        device="a test device",
        n_channels=16,
        rate_hz=1000.0,
        measured_rate_hz=None,
        unit="counts",
        limits=None,
        quality=("good",) * 16,
        model=None,
        repeated_packets=0,
        reordered_packets=0,
        junk_bytes=0,
        reconnects=0,
        lag_ms=0.0,
        worst_lag_ms=0.0,
        recording=None,
        recording_error=None,
        **dict.fromkeys(_COUNTERS, 0),
    )
    return msgspec.structs.replace(status, **changes)


def empty_batch(status, states=(), events=()):
    return Batch(status, list(states), list(events), np.empty((0, 0)), np.empty(0), False)


class Pupil:
    """Does what ``obeys`` makes of each cue; ``spoil`` may change the samples in place."""

    def __init__(self, wearer=None, obeys=lambda cue: cue, spoil=lambda samples: None, wake=None):
        self.wearer, self.obeys, self.spoil = wearer or SimulatedWearer(), obeys, spoil
        self.status = make_status(n_channels=self.wearer.n_channels, rate_hz=self.wearer.rate_hz)
        self._cue, self._wake = None, wake

    def batch(self, cue, duration_s=_STEP_S):
        if cue != self._cue:
            self._cue = cue
            self.wearer.perform(cue and self.obeys(cue), brief=cue == self._wake)
        first, rate_hz = self.wearer.n_samples, self.wearer.rate_hz
        samples = self.wearer.read(round(duration_s * rate_hz))
        self.spoil(samples)
        stamps_s = 100 + (first + np.arange(len(samples))) / rate_hz
        return Batch(self.status, [], [], samples, stamps_s, True)

    def run(self, sequencer, until=lambda: False, take=None):
        """Go on to the end, a question or ``until``. Batches go to ``take``, else the sequencer."""
        take = take or (lambda batch: sequencer.feed(batch.samples))
        for _ in range(10_000):
            if sequencer.is_done or sequencer.question or until():
                return sequencer.question
            take(self.batch(sequencer.cue))
        raise AssertionError("the calibration never ends")
