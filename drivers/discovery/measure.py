"""Reads a device for a moment, just as the daemon would, to see what it really sends."""

import threading
import time

import numpy as np
from msgspec import Struct

from emgd.drivers.errors import DriverError
from emgd.drivers.samples import MAX_RATE_HZ, MIN_RATE_HZ, Floats
from emgd.drivers.source import LinkFault, SignalInfo, Source

_SETTLE_S = 0.25
"""The time that is left out of the rate, since the first bytes may have waited in a USB bridge."""
_MOST_FAULTS = 2
"""The faults after which a device is given up. One that is merely slow to start gets two more."""
_SAME_RATE_SHARE = 0.02


class Measurement(Struct):
    """``lowest`` and ``highest`` hold a value for each channel."""

    n_channels: int
    measured_rate_hz: float
    nominal_rate_hz: float | None
    unit: str
    lowest: list[float]
    highest: list[float]
    lost_samples: int
    junk_bytes: int

    @property
    def rate_option_hz(self) -> float | None:
        """What to give as ``--rate``; None if the nominal rate is true."""
        measured_hz, nominal_hz = self.measured_rate_hz, self.nominal_rate_hz
        if nominal_hz and abs(measured_hz / nominal_hz - 1) < _SAME_RATE_SHARE:
            return None
        round_hz = float(f"{measured_hz:.2g}")
        return round_hz if abs(measured_hz / round_hz - 1) < 0.005 else float(f"{measured_hz:.3g}")


def measure(source: Source, duration_s: float) -> Measurement:
    """Run ``source`` until it has given ``duration_s`` of samples. A lasting fault is raised."""
    meter = _Meter(source, duration_s)
    # On a thread of its own, so that Ctrl-C finds the source where it can stop the device.
    thread = threading.Thread(target=source.run, args=[meter])
    thread.start()
    try:
        thread.join()
    finally:
        source.stop()
        thread.join()
    if not meter.is_done:
        raise DriverError(meter.fault)
    times_s, counts = np.transpose(meter.arrivals)
    rate_hz = np.polyfit(times_s, counts, 1)[0]
    info, counters = meter.info, source.counters
    found = Measurement(
        info.n_channels,
        round(float(rate_hz), 1 if rate_hz > 10 else 2),
        info.rate_hz,
        info.unit,
        meter.lowest.tolist(),
        meter.highest.tolist(),
        counters.lost_samples,
        counters.junk_bytes,
    )
    option_hz = found.rate_option_hz
    if option_hz is not None and not MIN_RATE_HZ <= option_hz <= MAX_RATE_HZ:
        raise DriverError(
            f"{source.description} sends {found.measured_rate_hz:g} samples a second, and emgd "
            f"needs {MIN_RATE_HZ} to {MAX_RATE_HZ}. Change the device's rate, or the sketch's "
            "delay(): 100 a second suits an envelope, and 1000 raw EMG"
        )
    return found


class _Meter:
    """A sink that notes when each sample came, and stops the source when it has seen enough."""

    def __init__(self, source: Source, duration_s: float) -> None:
        self.is_done = False
        self.fault = f"{source.description} gave no samples"
        self._source, self._duration_s = source, duration_s
        self._n_faults = 0

    def on_connect(self, info: SignalInfo) -> None:
        if self.is_done:
            return
        self.info = info
        self.arrivals: list[tuple[float, int]] = []
        self.lowest = np.full(info.n_channels, np.inf)
        self.highest = -self.lowest
        self._began_s, self._n_samples = time.monotonic() + _SETTLE_S, 0

    def on_samples(self, samples: Floats, n_lost: int) -> None:
        if self.is_done:
            return
        self._n_samples += n_lost + len(samples)
        self.lowest = np.minimum(self.lowest, samples.min(axis=0))
        self.highest = np.maximum(self.highest, samples.max(axis=0))
        if (time_s := time.monotonic() - self._began_s) > 0:
            self.arrivals.append((time_s, self._n_samples))
        if time_s > self._duration_s and len(self.arrivals) > 2:
            self.is_done = True
            self._source.stop()

    def on_fault(self, reason: LinkFault, detail: str) -> None:
        self.fault = detail
        self._n_faults += 1
        if self._n_faults >= _MOST_FAULTS + 2 * (reason in ("no-data", "no-frames")):
            self._source.stop()
