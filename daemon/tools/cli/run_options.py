"""The options of ``emgd run``, for each command that opens a device or addresses a daemon.

Each defaults to None, which leaves the configuration file's value: see ``load_config``.
"""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigOption = Annotated[
    Path | None,
    Option("--config", metavar="FILE", help="A TOML file whose keys are the flags of emgd run."),
]
DeviceOption = Annotated[
    str | None,
    Option(
        "--device",
        metavar="PROFILE",
        help="A profile's name or file, or brainflow:BOARD. See: emgd devices",
    ),
]
PortOption = Annotated[
    str | None,
    Option("--port", metavar="PATH", help="The serial port, best under /dev/serial/by-id."),
]
AddressOption = Annotated[
    str | None,
    Option(
        "--address",
        metavar="ADDRESS",
        help="A BLE address or name, an LSL stream's name, or HOST[:PORT] for TCP.",
    ),
]
AdapterOption = Annotated[
    str | None,
    Option(
        "--adapter",
        metavar="NAME",
        help="The Bluetooth adapter, such as hci1. Default: any that is on.",
    ),
]
BaudOption = Annotated[
    int | None, Option("--baud", metavar="BAUD", help="The baud rate, if not the profile's.")
]
RateOption = Annotated[
    float | None,
    Option(
        "--rate", metavar="HZ", help="Samples a second. Default: the profile's, else the model's."
    ),
]
NetworkOption = Annotated[
    bool | None,
    Option(
        "--network/--no-network",
        help="Let LSL discovery reach beyond this machine. LSL has no authentication.",
        show_default=False,
    ),
]
NameOption = Annotated[str, Option("--name", metavar="NAME", help="The daemon's name.")]
"""For commands that address a running daemon; give it the default ``DEFAULT_NAME``."""
CautionOption = Annotated[
    float, Option("--caution", metavar="0..1", help="From 0 (quickest) to 1 (fewest wrong events).")
]
"""For commands that read no configuration; give it the default ``DEFAULT_CAUTION``."""
