"""Turns a profile and the user's options into a source."""

from msgspec.structs import replace

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile, check_baud
from emgd.drivers.source import Source

_OPTIONS = {
    "serial": ("--port", "--baud"),
    "ble": ("--address", "--adapter"),
    "tcp": ("--address",),
    "lsl": ("--address",),
    "brainflow": ("--port", "--address"),
}
"""The options that apply to each transport."""
TRANSPORT_NAMES = {
    "serial": "serial",
    "ble": "BLE",
    "tcp": "TCP",
    "lsl": "LSL",
    "brainflow": "BrainFlow",
}
MYO_DONGLE = (
    "The Myo's own dongle is a serial port that emgd cannot use: read the armband with "
    "--device myo through an ordinary Bluetooth adapter"
)


def open_source(
    profile: Profile,
    *,
    port: str | None = None,
    address: str | None = None,
    rate_hz: float | None = None,
    baud: int | None = None,
    adapter: str | None = None,
    network: bool = False,
) -> Source:
    """A source for the device, which need not be there yet: nothing is touched until ``run``.

    ``address`` is a BLE address or name, a TCP host, or the name of an LSL stream, which is sought
    beyond this machine if ``network`` is set. ``rate_hz`` and ``baud`` override the profile's.
    """
    if rate_hz is not None:
        profile = profile.at_rate(rate_hz)
    check_baud(baud)
    transport = profile.transport(port)
    given = {"--port": port, "--address": address, "--baud": baud, "--adapter": adapter}
    for flag, value in given.items():
        if value and flag not in _OPTIONS[transport]:
            raise DriverError(_explain_option(profile, transport, flag))
    if transport == "serial" and profile.serial:
        from emgd.drivers.transports.serial.source import SerialSource

        if not port:
            raise DriverError(
                f"--device {profile.name} needs --port, such as /dev/ttyACM0, or `port` in the "
                "configuration file. `emgd devices` lists the ports"
            )
        link = replace(profile.serial, baud=baud) if baud else profile.serial
        return SerialSource(profile, link, port)
    if profile.ble:
        from emgd.drivers.transports.ble.source import BleSource

        return BleSource(profile, profile.ble, address, adapter)
    if profile.tcp:
        from emgd.drivers.transports.tcp.source import TcpSource

        return TcpSource(profile, profile.tcp, address)
    if profile.brainflow:
        from emgd.drivers.transports.brainflow import BrainFlowSource

        return BrainFlowSource(profile, profile.brainflow, port, address)
    from emgd.drivers.transports.lsl import LslSource

    return LslSource(profile, address, network)


def option_words(
    *,
    port: str | None = None,
    address: str | None = None,
    rate_hz: float | None = None,
    baud: int | None = None,
    adapter: str | None = None,
    network: bool = False,
) -> list[str]:
    """The options of ``emgd run`` that stand for these arguments of ``open_source``."""
    options = {"--port": port, "--address": address, "--adapter": adapter, "--baud": baud}
    options["--rate"] = f"{rate_hz:.10g}" if rate_hz else None
    words = [word for flag, value in options.items() if value for word in (flag, str(value))]
    return words + ["--network"] * network


def _explain_option(profile: Profile, transport: str, flag: str) -> str:
    cure = "Leave it out"
    if (transport, flag) == ("serial", "--address") and not profile.packet:
        cure += ", or read text over a network with --device tcp or tcp-listen"
    elif (transport, flag) == ("tcp", "--port"):
        cure = "Give a TCP port as --address HOST:PORT"
    elif (profile.name, flag) == ("myo", "--port"):
        cure += f". {MYO_DONGLE}"
    return (
        f"--device {profile.name} is read over {TRANSPORT_NAMES[transport]} here, so {flag} does "
        f"not apply. {cure}"
    )
