"""The stream ``NAME-cues``: what the wearer is asked to do, for recorders and simulated wearers."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from emgd.daemon.names import source_id
from emgd.daemon.streams.subscription import RESOLVE_S
from emgd.drivers.transports.lsl_library import load_lsl

_WAIT_S = 0.25
_LINGER_S = 0.5
_DONE = "done"


class CueOutlet:
    """Sends ``start/CUE`` and ``end/CUE``, as ``NAME-events`` does for gestures; then ``done``."""

    def __init__(self, name: str) -> None:
        lsl = load_lsl()
        info = lsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", source_id(name, "cues"))
        info.set_channel_labels(["cue"])
        self._outlet: Any = lsl.StreamOutlet(info)
        self._cue: str | None = None

    def show(self, cue: str | None) -> None:
        """Announce ``cue``, or rest for None, if that is a change."""
        if cue != self._cue:
            for kind, subject in (("end", self._cue), ("start", cue)):
                if subject:
                    self._outlet.push_sample([f"{kind}/{subject}"])
            self._cue = cue

    def close(self) -> None:
        if self._outlet is not None:
            self.show(None)
            self._outlet.push_sample([_DONE])
            # liblsl drops what is unsent when the last reference goes: a timer holds it a while.
            threading.Timer(_LINGER_S, id, [self._outlet]).start()
            self._outlet = None


@contextmanager
def follow_cues(name: str, perform: Callable[[str | None], object]) -> Iterator[threading.Event]:
    """Call ``perform`` with each cue, and None for rest, of any calibration of daemon ``name``.

    Yields an event that is set while a calibration is going on.
    """
    lsl, is_over, is_cued = load_lsl(), threading.Event(), threading.Event()

    def follow(inlet: Any) -> None:
        inlet.open_stream(timeout=5.0)
        is_cued.set()
        while not is_over.is_set():
            if sample := inlet.pull_sample(timeout=_WAIT_S)[0]:
                kind, _, cue = sample[0].partition("/")
                if kind == _DONE:
                    return
                perform(cue if kind == "start" else None)

    def run() -> None:
        while not is_over.is_set():
            for info in lsl.resolve_byprop("name", f"{name}-cues", timeout=RESOLVE_S)[:1]:
                with suppress(lsl.util.LostError, lsl.util.TimeoutError):
                    follow(lsl.StreamInlet(info, recover=False))
                perform(None)
                is_cued.clear()
                is_over.wait(2 * _LINGER_S)

    thread = threading.Thread(target=run, name="cues", daemon=True)
    thread.start()
    try:
        yield is_cued
    finally:
        is_over.set()
        thread.join()
