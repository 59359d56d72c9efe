"""``emgd devices``"""

import os
from typing import Annotated

from typer import Argument, Option

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.cli.run_options import (
    AdapterOption,
    AddressOption,
    BaudOption,
    NetworkOption,
    PortOption,
)


def command(
    target: Annotated[
        str | None,
        Argument(metavar="PORT|ADDRESS", help="Look closely at this one device."),
    ] = None,
    device: Annotated[
        str | None, Option("--device", metavar="PROFILE", help="Try this profile alone.")
    ] = None,
    port: PortOption = None,
    address: AddressOption = None,
    baud: BaudOption = None,
    adapter: AdapterOption = None,
    dump: Annotated[bool, Option("--dump", help="Print the raw bytes that it sends.")] = False,
    show: Annotated[
        str | None, Option(metavar="PROFILE", help="Print a profile's TOML, to start from.")
    ] = None,
    seconds: Annotated[
        float, Option(metavar="S", min=0.1, max=60, help="How long to scan, measure or dump.")
    ] = 2.0,
    network: NetworkOption = None,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List ports, BLE devices, LSL streams and profiles, or find out how to read one device.

    Given a port, it finds baud rate and profile, and prints the `emgd run` line.

    A port that sends nothing known is sent the built-in start commands.

    Example: emgd devices /dev/ttyACM0
    """
    if os.name != "posix":
        raise UsageError("emgd reads devices on Linux and macOS. On Windows it works on files")
    from emgd.daemon.tools.cli import device_report
    from emgd.drivers.profiles.profile import check_baud
    from emgd.drivers.transports.ble.connection import check_adapter

    check_baud(baud)
    check_adapter(adapter)
    if target and (port or address):
        raise UsageError(f"{target} already names the device. Leave out --port and --address")
    if target and (("/" in target and "://" not in target) or os.path.lexists(target)):
        port = target
    elif target and target.startswith(("tty", "rfcomm")):
        port = f"/dev/{target}"
    elif target:
        address = target
    if show:
        device_report.print_profile(show)
    elif not (port or address or device):
        if dump or baud:
            raise UsageError("--dump and --baud need a device, as in: emgd devices /dev/ttyACM0")
        device_report.print_survey(seconds, adapter, bool(network), json)
    elif dump or not (port or device):
        if json:
            raise UsageError("--json is for the list and for a measurement, which needs --device")
        device_report.print_raw(device, port, address, baud, adapter, seconds if dump else 0)
    else:
        device_report.print_measurement(
            device, port, address, baud, adapter, seconds, bool(network), json
        )
