"""``emgd run``"""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from emgd.daemon.errors import UsageError
from emgd.daemon.signals import Signals
from emgd.daemon.tools.cli.run_options import (
    AdapterOption,
    AddressOption,
    BaudOption,
    ConfigOption,
    DeviceOption,
    NetworkOption,
    PortOption,
    RateOption,
)


def command(
    config: ConfigOption = None,
    device: DeviceOption = None,
    port: PortOption = None,
    address: AddressOption = None,
    adapter: AdapterOption = None,
    baud: BaudOption = None,
    rate: RateOption = None,
    model: Annotated[
        Path | None,
        Option(
            "--model",
            metavar="MODEL",
            help="Default: the one from this daemon's last calibration, if there is one.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="Begins each stream's name. Default: emgd."),
    ] = None,
    record: Annotated[
        Path | None,
        Option("--record", metavar="DIR", help="Record signal and events there, as EDF+."),
    ] = None,
    caution: Annotated[
        float | None,
        Option(
            metavar="0..1", help="0 is quickest, 1 gives the fewest wrong events. Default: 0.5."
        ),
    ] = None,
    relock: Annotated[
        float | None,
        Option("--relock", metavar="SECONDS", help="Lock after this long with no gesture."),
    ] = None,
    adaptive: Annotated[
        bool | None,
        Option(
            "--adaptive/--no-adaptive",
            help="Follow slow changes of the signal. Default: on.",
            show_default=False,
        ),
    ] = None,
    network: NetworkOption = None,
) -> None:
    """Run the daemon: read a device, and publish its signal and gestures on LSL.

    It waits for a device that is absent, and reconnects by itself. With no
    model it publishes the signal alone. Flags override the configuration
    file. SIGHUP reloads the model.

    Example: emgd run --device text --port /dev/ttyACM0 --model me.emgd
    """
    if sys.platform == "win32":
        raise UsageError(
            "the daemon runs on Linux and macOS, not on Windows. Run it on such a machine with "
            "--network, and follow it from here with emgd listen --network or the Python client"
        )
    signals = Signals()
    from emgd.daemon.config import load_config

    read_config = partial(
        load_config,
        config,
        device=device,
        port=port,
        address=address,
        adapter=adapter,
        baud=baud,
        rate=rate,
        model=model,
        name=name,
        record=record,
        caution=caution,
        relock=relock,
        adaptive=adaptive,
        network=network,
    )
    settings = read_config()
    from emgd.daemon.runtime.run import run_daemon

    raise typer.Exit(run_daemon(settings, read_config, signals))
