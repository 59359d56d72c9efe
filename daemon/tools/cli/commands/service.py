"""``emgd service``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.names import DEFAULT_NAME

command = typer.Typer(help="Run the daemon under systemd.", no_args_is_help=True)


@command.command()
def install(
    user: Annotated[
        bool, typer.Option("--user", help="A service of your own, which needs no root.")
    ] = False,
    name: Annotated[
        str, typer.Option(help="The daemon's name. Install once for each arm.")
    ] = DEFAULT_NAME,
    root: Annotated[
        Path, typer.Option(metavar="DIR", help="Write below this folder, to look or to package.")
    ] = Path("/"),
    bridge: Annotated[
        str | None,
        typer.Option(metavar="TARGET", help="Also a unit for emgd bridge --to TARGET."),
    ] = None,
    map_name: Annotated[
        str | None, typer.Option("--map", metavar="FILE", help="That bridge's map.")
    ] = None,
) -> None:
    """Write the unit, an example configuration and a udev rule. Your configuration is kept."""
    if sys.platform != "linux":
        raise UsageError(
            "emgd service writes units for systemd, which only Linux has. On macOS, start emgd run "
            "from a terminal or from launchd; on Windows the daemon does not run"
        )
    from emgd.daemon.service.install import Service
    from emgd.daemon.service.program import find_obstacle, installed_paths
    from emgd.daemon.tools.bridge.unit import unit_settings

    service = Service(name, user, unit_settings(name, bridge, map_name, is_user=user))
    for outcome in service.install(root):
        print(outcome)
    print(f"\nName your device in {service.config_path}. Then:")
    for purpose, line in service.next_steps():
        print(f"\n  # {purpose}\n  {line}")
    if not user and (obstacle := find_obstacle(installed_paths())):
        print(
            f"\nemgd: warning: this service will not start: {obstacle}. Install emgd with the "
            "system's Python in a place such as /opt/emgd and run this again from there, "
            "or pass --user",
            file=sys.stderr,
        )
