"""``emgd demo --monitor``: the page, on a simulated wearer who keeps going and follows cues."""

import random
import sys
import threading
from collections.abc import Iterator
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


class _DoubleTap(NamedTuple):
    gesture: str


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


def _idle(rig: Rig, is_cued: threading.Event, is_over: threading.Event) -> None:
    """Between calibrations, act out a day with whichever model is in use."""
    whims = random.Random(0)
    for cue in _day(rig.name):
        if is_over.wait(_REST_S):
            return
        if isinstance(cue, _DoubleTap):
            for step in (cue.gesture, None, cue.gesture, None):
                if not is_cued.is_set():
                    rig.perform(step)
                    is_cued.wait(_TAP_S)
        elif cue and not is_cued.is_set():
            if cue in (IGNORE, rig.wake):
                rig.perform(cue)
            else:
                rig.wearer.perform(cue, whims.uniform(*_FORCE_RANGE))
            is_cued.wait(_BUSY_S if cue == IGNORE else whims.uniform(*_HOLD_RANGE_S))
            rig.perform(None)


def _day(name: str) -> Iterator[str | _DoubleTap | None]:
    """Endlessly: unlock, make each gesture, lock, and do other things. None is a pause.

    A lone gesture is also tapped twice, which turns the bridge's one-channel map round.
    """
    while True:
        yield None
        with suppress(NoDaemonError):
            status = read_status(name)
            if model := status.model:
                wake = model.wake_gesture
                yield wake if status.locked else None
                gestures = [gesture for gesture in model.gestures if gesture != wake]
                yield from gestures
                if len(gestures) == 1:
                    yield _DoubleTap(gestures[0])
                yield None if read_status(name).locked else wake
                yield IGNORE
