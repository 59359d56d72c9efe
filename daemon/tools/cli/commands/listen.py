"""``emgd listen``"""

import json
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgd.daemon.names import DEFAULT_NAME
from emgd.daemon.signals import stop_as_on_ctrl_c
from emgd.daemon.tools.cli.run_options import NameOption, NetworkOption

if TYPE_CHECKING:
    from emgd.daemon.client import Event


def command(
    name: NameOption = DEFAULT_NAME,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object a line.")] = False,
    network: NetworkOption = None,
) -> None:
    """Print the events of a running daemon, until Ctrl-C.

    It begins with the present state, waits for a daemon that is not there
    yet, and follows one that restarts. Times are LSL time, in seconds.
    """
    from emgd.daemon.client import Client

    stop_as_on_ctrl_c()
    with suppress(KeyboardInterrupt), Client(name, network=bool(network)) as client:
        print(f"Listening for the daemon {name}. Ctrl-C stops.", file=sys.stderr)
        for event in client.events(with_lock=True):
            print(_as_json(event) if as_json else _as_text(event), flush=True)


def _as_json(event: "Event") -> str:
    fields: dict[str, object] = {"event": event.event, "gesture": event.gesture}
    for key, value in event._asdict().items():
        if value is not None:
            fields[key] = round(value, 6) if isinstance(value, float) else value
    return json.dumps(fields)


def _as_text(event: "Event") -> str:
    line = f"{event.t:12.3f}  {event.event:6}  {event.gesture or ''}"
    if event.event == "fault":
        return f"{line}{event.reason}: {event.detail}"
    if event.onset is None:
        return line.rstrip()
    age_s = event.t - event.onset
    return f"{line}  (confidence {event.confidence:.2f}, first seen {age_s:.2f} s before)"
