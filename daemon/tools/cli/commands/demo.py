"""``emgd demo``"""

import sys
import time
from typing import Annotated, Literal

from typer import Option

from emgd.daemon.errors import UsageError
from emgd.daemon.names import check_name
from emgd.daemon.signals import stop_as_on_ctrl_c


def command(
    device: Annotated[
        Literal["text", "envelope", "sleeve"],
        Option(
            help="text: 16 raw channels on a serial port. envelope: the one-channel board. "
            "sleeve: 16 raw channels over BLE (needs dbus-daemon)."
        ),
    ] = "text",
    monitor: Annotated[
        bool, Option("--monitor", help="Keep going until Ctrl-C, and open the live page.")
    ] = False,
    http_port: Annotated[
        int | None,
        Option(metavar="PORT", min=0, max=65535, help="The page's port; 0 takes any free one."),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The daemon's name, for subscribers of your own."),
    ] = None,
) -> None:
    """See the whole job with no hardware, in under 30 seconds.

    Trains on a simulated wearer, plays a wake gesture, new repetitions and daily activity into
    the real daemon, and shows each cue beside the event that came over LSL.
    """
    began_s = time.monotonic()
    if http_port is not None and not monitor:
        raise UsageError("--http-port is the live page's port. Add --monitor")
    name = name if name is None else check_name(name)
    stop_as_on_ctrl_c()
    print("Training on a simulated wearer, and starting the daemon...", file=sys.stderr)
    from emgd.daemon.tools.demo.rig import lsl_on_loopback, running_rig
    from emgd.drivers.simulation.wearer import WAKE_GESTURE

    with lsl_on_loopback(), running_rig(device, name, wake=WAKE_GESTURE) as rig:
        if monitor:
            from emgd.daemon.tools.monitor.demo import serve_demo

            serve_demo(rig, http_port)
        else:
            from emgd.daemon.tools.demo.show import show_demo

            show_demo(rig, began_s)
