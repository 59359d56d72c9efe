"""Picks the simulated device for a profile."""

import sys
from pathlib import Path

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.simulation.device import SimulatedDevice


def simulate_device(
    profile: Profile,
    n_channels: int | None = None,
    rate_hz: float | None = None,
    port: str | Path | None = None,
) -> SimulatedDevice:
    """A device on the transport that ``open_source`` would use. Enter it to make it appear."""
    transport = profile.transport(port)
    if transport == "serial":
        from emgd.drivers.simulation.serial_device import SimulatedCyton, SimulatedSerialDevice

        if profile == load_profile("cyton"):
            return SimulatedCyton(profile, n_channels, rate_hz, port=port)
        return SimulatedSerialDevice(profile, n_channels, rate_hz, port=port, boots=True)
    if transport == "brainflow":
        raise DriverError(
            "BrainFlow has simulated boards of its own. Try: emgd run --device brainflow:synthetic"
        )
    if port:
        raise DriverError(f"{profile.name} is no serial device, so --port does not apply")
    if transport == "ble":
        if sys.platform != "linux":
            raise DriverError("a BLE device can be simulated only on Linux. Try --device text")
        from emgd.drivers.simulation.ble_device import SimulatedBleDevice

        return SimulatedBleDevice(profile, n_channels, rate_hz)
    if transport == "tcp":
        from emgd.drivers.simulation.tcp_device import SimulatedTcpDevice

        return SimulatedTcpDevice(profile, n_channels, rate_hz)
    from emgd.drivers.simulation.lsl_device import SimulatedLslDevice

    return SimulatedLslDevice(profile, n_channels, rate_hz)
