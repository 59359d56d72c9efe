"""``emgd bridge``"""

import logging
from typing import Annotated, Literal

from typer import Option

from emgd.daemon.names import DEFAULT_NAME
from emgd.daemon.tools.cli.run_options import NameOption, NetworkOption


def command(
    to: Annotated[
        str | None,
        Option(
            "--to",
            metavar="TARGET",
            help="osc://HOST:PORT, ros2 or serial:PORT. Default: print what would be sent.",
        ),
    ] = None,
    map_name: Annotated[
        str | None,
        Option(
            "--map",
            metavar="FILE",
            help="A TOML file, or one-channel, two-site or sleeve. "
            "Default: each gesture is an action of the same name.",
        ),
    ] = None,
    name: NameOption = DEFAULT_NAME,
    network: NetworkOption = None,
    show: Annotated[
        Literal["one-channel", "two-site", "sleeve", "servo"] | None,
        Option(metavar="MAP|servo", help="Print a shipped map or the sketch, to save and edit."),
    ] = None,
) -> None:
    """Drive servos, ROS 2 or OSC from a running daemon, until Ctrl-C.

    It waits for a daemon that is not there yet, and follows one that restarts. On a fault, a lock
    or a lost heartbeat, every action ends and every axis stops where it is.

    Example: emgd bridge --map one-channel --to serial:/dev/ttyACM1
    """
    from emgd.daemon.tools.bridge.control_map import SHIPPED_MAPS
    from emgd.daemon.tools.bridge.run import run_bridge
    from emgd.daemon.tools.bridge.servo import SKETCH

    if show:
        print(SHIPPED_MAPS.get(show, SKETCH).read_text(encoding="utf-8"), end="")
        return
    logging.basicConfig(level=logging.INFO, format="emgd bridge: %(message)s")
    run_bridge(name, to, map_name, bool(network))
