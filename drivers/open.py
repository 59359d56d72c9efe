"""Turns a profile and the user's options into a source."""

from msgspec.structs import replace

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.links import MAX_BAUD, MIN_BAUD
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.source import Source


def open_source(
    profile: Profile,
    *,
    port: str | None = None,
    address: str | None = None,
    rate_hz: float | None = None,
    baud: int | None = None,
    network: bool = False,
) -> Source:
    """A source for the device, which need not be there yet: nothing is touched until ``run``.

    ``address`` is a BLE address or name, or the name of an LSL stream, which is sought beyond this
    machine if ``network`` is set. ``rate_hz`` and ``baud`` override the profile's.
    """
    if rate_hz is not None:
        profile = profile.at_rate(rate_hz)
    if baud is not None and not MIN_BAUD <= baud <= MAX_BAUD:
        raise DriverError(
            f"--baud must be from {MIN_BAUD} to {MAX_BAUD}, such as 115200, not {baud}"
        )
    if profile.serial and (port or not profile.ble):
        from emgd.drivers.transports.serial_source import SerialSource

        if address:
            raise DriverError(f"--address is for BLE and LSL; give {profile.name} --port alone")
        if not port:
            raise DriverError(
                f"--device {profile.name} needs --port, such as /dev/ttyACM0. "
                "`emgd devices` lists the ports"
            )
        link = replace(profile.serial, baud=baud) if baud else profile.serial
        return SerialSource(profile, link, port)
    if port or baud:
        raise DriverError(
            f"--device {profile.name} is read over {'BLE' if profile.ble else 'LSL'} here, so "
            f"{'--port' if port else '--baud'} does not apply. Leave it out; --address picks a device"
        )
    if profile.ble:
        from emgd.drivers.transports.ble_source import BleSource

        return BleSource(profile, profile.ble, address)
    from emgd.drivers.transports.lsl_source import LslSource

    return LslSource(profile, address, network)
