"""What the recognizer reports."""

from typing import Literal, NamedTuple


class Event(NamedTuple):
    """A gesture starts or ends. Time is counted in samples, from 0 at the first."""

    kind: Literal["start", "end"]
    gesture: str
    sample: int
    """The newest sample that the decision used."""
    onset_sample: int
    """Where the muscles started."""
    confidence: float
