"""``emgd demo --monitor``: the page, on a simulated wearer who keeps going and follows cues."""

import random
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from emgd.daemon.control import NoDaemonError, read_status
from emgd.daemon.tools.calibration.cues import follow_cues
from emgd.daemon.tools.demo.rig import Rig
from emgd.daemon.tools.monitor.server import listen, serve
from emgd.models.labelled import IGNORE

_HOLD_RANGE_S = (1.0, 2.0)
_REST_S = 1.1
_BUSY_S = 4.0
_FORCE_RANGE = (0.75, 1.15)
_TAP_S = 0.4
"""Each contraction of a double tap, and the rest between them."""


class Movement(NamedTuple):
    """One step of the wearer's day."""

    cue: str | None
    """None is rest."""
    duration_s: float
    force: float = 1.0


_PAUSE = Movement(None, _REST_S)


def serve_demo(rig: Rig, http_port: int | None) -> None:
    """Serve and open the page, until a signal ends the process."""
    is_over = threading.Event()
    with listen(http_port) as listener, follow_cues(rig.name, rig.perform) as is_cued:
        idler = threading.Thread(target=_idle, args=(rig, is_cued, is_over), name="wearer")
        idler.start()
        print(
            "The simulated wearer follows a calibration's cues: on the page, or from\n"
            f"  emgd calibrate --name {rig.name}",
            file=sys.stderr,
        )
        try:
            serve(rig.name, listener, rig.folder, opens_browser=True)
        finally:
            is_over.set()
            idler.join()


def gesture_round(gestures: Sequence[str], whims: random.Random) -> Iterator[Movement]:
    """Each gesture held. A lone one is also tapped twice, which turns the one-channel map round."""
    for gesture in gestures:
        yield Movement(gesture, whims.uniform(*_HOLD_RANGE_S), whims.uniform(*_FORCE_RANGE))
        yield _PAUSE
    if len(gestures) == 1:
        tap = Movement(gestures[0], _TAP_S)
        yield from (tap, Movement(None, _TAP_S), tap, Movement(None, _TAP_S + _REST_S))


def _idle(rig: Rig, is_cued: threading.Event, is_over: threading.Event) -> None:
    """Between calibrations, act out a day with whichever model is in use."""
    for cue, duration_s, force in _day(rig.name):
        if cue and not is_cued.is_set():
            rig.perform(cue, force)
            is_cued.wait(duration_s)
            rig.perform(None)
        elif is_over.wait(duration_s):
            return


def _day(name: str) -> Iterator[Movement]:
    """Endlessly: unlock, make each gesture, lock, and do other things."""
    whims = random.Random(0)
    while True:
        yield _PAUSE
        with suppress(NoDaemonError):
            status = read_status(name)
            if model := status.model:
                wake = model.wake_gesture
                toggle = Movement(wake, _REST_S), _PAUSE
                yield from toggle if status.locked else ()
                yield from gesture_round([one for one in model.gestures if one != wake], whims)
                yield from () if read_status(name).locked else toggle
                yield Movement(IGNORE, _BUSY_S)
