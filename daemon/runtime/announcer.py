"""The one door that events leave by, and the promises kept there."""

import math
from collections.abc import Callable

from emgd.daemon.streams.detail import EventMessage

STARTING = "starting"


class Announcer:
    """Every ``start`` gets one ``end``, none is sent during a fault, and time never goes back.

    It needs no recognizer to release, so it can do so even after one has failed. ``publish``
    takes each event with the number of the sample that it rests on.
    """

    def __init__(self, publish: Callable[[EventMessage, int], None]) -> None:
        self.gesture: str | None = None
        self.fault: str | None = STARTING
        self.detail = "waiting for the first samples"
        self._publish = publish
        self._last_s = -math.inf

    def start(self, gesture: str, t: float, sample: int, onset_s: float, confidence: float) -> None:
        if self.fault is None:
            self.end(t, sample)
            self.gesture = gesture
            self._publish(EventMessage("start", self._at(t), gesture, onset_s, confidence), sample)

    def end(self, t: float, sample: int) -> None:
        gesture, self.gesture = self.gesture, None
        if gesture is not None:
            self._publish(EventMessage("end", self._at(t), gesture), sample)

    def set_fault(self, reason: str, detail: str, t: float, sample: int) -> None:
        """Release first and explain second. A fault that lasts is announced once."""
        self.end(t, sample)
        is_new, self.fault, self.detail = reason != self.fault, reason, detail
        if is_new:
            self._publish(EventMessage("fault", self._at(t), reason=reason, detail=detail), sample)

    def set_ready(self, t: float, sample: int) -> None:
        if self.fault is not None:
            self.fault, self.detail = None, ""
            self._publish(EventMessage("ready", self._at(t)), sample)

    def _at(self, t: float) -> float:
        self._last_s = max(t, self._last_s)
        return self._last_s
