"""The messages of ``NAME-detail``: one JSON object a sample, told apart by ``type``.

They name gestures instead of numbering them, and keep events and heartbeats in one order.
"""

import msgspec

from emgd.daemon.control.messages import Status


class StateMessage(msgspec.Struct, frozen=True, tag="state"):
    """Sent with each heartbeat."""

    gesture: str | None = None
    confidence: float = 0.0
    strength: float = 0.0
    energy: float = 0.0
    """The segmenter's, to set against ``open_energy`` and ``close_energy`` of the model."""
    fault: str | None = None
    detail: str = ""
    locked: bool = False
    advice: str | None = None
    """A sentence for the wearer, while recognition is going badly."""
    gestures: tuple[str, ...] = ()
    """The model's, with the wake gesture among them."""
    wake_gesture: str | None = None


class EventMessage(msgspec.Struct, frozen=True, tag="event", omit_defaults=True):
    """Sent with each marker but those of the lock."""

    event: str
    """``start``, ``end``, ``fault`` or ``ready``."""
    t: float
    gesture: str | None = None
    onset: float | None = None
    confidence: float | None = None
    reason: str | None = None
    detail: str | None = None

    @property
    def marker(self) -> str:
        """As on ``NAME-events``."""
        subject = self.gesture or self.reason
        return f"{self.event}/{subject}" if subject else self.event


class LockMessage(EventMessage, frozen=True, tag="lock"):
    """``event`` is ``lock`` or ``unlock``, and ``gesture`` is set if the wearer toggled.

    It has a type of its own, since older clients take any unknown ``event`` for ``ready``.
    """

    @property
    def marker(self) -> str:
        """As on ``NAME-events``."""
        return self.event


class StatusMessage(msgspec.Struct, frozen=True, tag="status"):
    """Sent twice a second."""

    status: Status


Message = StateMessage | EventMessage | LockMessage | StatusMessage
"""Decode a sample with ``msgspec.json.decode(text, type=Message)``."""
