"""``emgd monitor``"""

from typing import Annotated

import typer

from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.daemon.tools.cli.run_options import NameOption
from emgd.daemon.tools.monitor import DEFAULT_HTTP_PORT


def command(
    name: NameOption = DEFAULT_NAME,
    http_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help=f"The page's port on 127.0.0.1. Default: {DEFAULT_HTTP_PORT}, or any free one.",
        ),
    ] = None,
    opens_browser: Annotated[
        bool, typer.Option("--open", help="Open the page in the desktop's browser.")
    ] = False,
) -> None:
    """Serve a live page: the signal, each electrode's quality, the gestures, and calibration.

    It only subscribes to the daemon, and waits for it if it is not running yet.
    """
    check_name(name)
    from emgd.daemon.tools.calibration.session import default_folder
    from emgd.daemon.tools.monitor.server import listen, serve

    serve(name, listen(http_port), default_folder(name), opens_browser)
