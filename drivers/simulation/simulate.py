"""Picks the simulated device for a profile."""

from pathlib import Path

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.simulation.device import SimulatedDevice


def simulate_device(
    profile: Profile,
    n_channels: int | None = None,
    rate_hz: float | None = None,
    port: str | Path | None = None,
) -> SimulatedDevice:
    """A device on the transport that ``open_source`` would use. Enter it to make it appear."""
    if profile.serial and (port or not profile.ble):
        from emgd.drivers.simulation.serial_device import SimulatedSerialDevice

        return SimulatedSerialDevice(profile, n_channels, rate_hz, port=port)
    if port:
        raise DriverError(f"{profile.name} is no serial device, so --port does not apply")
    if profile.ble:
        from emgd.drivers.simulation.ble_device import SimulatedBleDevice

        return SimulatedBleDevice(profile, n_channels, rate_hz)
    from emgd.drivers.simulation.lsl_device import SimulatedLslDevice

    return SimulatedLslDevice(profile, n_channels, rate_hz)
