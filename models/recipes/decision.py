"""What the recognizer asks of a recipe's rule."""

from typing import NamedTuple, Protocol

from emgd.models.labelled import Floats
from emgd.models.signal.segmenter import Flags


class Decision(NamedTuple):
    """What the wearer is doing, as of the newest sample."""

    gesture: int = 0
    """0 is rest; the model's gestures count from 1."""
    confidence: float = 0.0
    strength: float = 0.0
    age_samples: int = 0
    """How long ago the muscles started."""
    is_over: bool = False
    """Recognized in hindsight, so that its start and end are sent together."""
    advice: str | None = None
    """A sentence for the wearer, while something keeps their gestures from being recognized."""


REST = Decision()


class Decider(Protocol):
    """A rule at work on one signal. ``rule.start(caution, adaptive)`` makes one."""

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
        """Take the next filtered (step_samples, n_channels) and the gate's state at each sample.

        ``may_learn`` is False while the recognizer is locked, or a channel is in doubt or imputed.
        """

    def restart(self) -> None:
        """The next block does not follow the last. What was learned from the signal is kept."""
