"""Turns a profile and the user's options into a source."""

from msgspec.structs import replace

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, check_baud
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
    check_baud(baud)
    if profile.serial and (port or not profile.ble):
        from emgd.drivers.transports.serial.source import SerialSource

        if address:
            raise DriverError(f"--address is for BLE and LSL; give {profile.name} --port alone")
        if not port:
            raise DriverError(
                f"--device {profile.name} needs --port, such as /dev/ttyACM0, or `port` in the "
                "configuration file. `emgd devices` lists the ports"
            )
        link = replace(profile.serial, baud=baud) if baud else profile.serial
        return SerialSource(profile, link, port)
    if port or baud:
        raise DriverError(
            f"--device {profile.name} is read over {'BLE' if profile.ble else 'LSL'} here, so "
            f"{'--port' if port else '--baud'} does not apply. Leave it out"
        )
    if profile.ble:
        from emgd.drivers.transports.ble.source import BleSource

        return BleSource(profile, profile.ble, address)
    from emgd.drivers.transports.lsl import LslSource

    return LslSource(profile, address, network)


def option_words(
    *,
    port: str | None = None,
    address: str | None = None,
    rate_hz: float | None = None,
    baud: int | None = None,
) -> list[str]:
    """The options of ``emgd run`` that stand for these arguments of ``open_source``."""
    rate = rate_hz and f"{rate_hz:.10g}"
    options = {"--port": port, "--address": address, "--baud": baud, "--rate": rate}
    return [word for flag, value in options.items() if value for word in (flag, str(value))]
