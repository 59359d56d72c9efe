"""What a display shows the wearer. The terminal and the page get the very same words."""

from typing import Literal, NamedTuple

import msgspec

from emgd.daemon.tools.calibration.plan import HINTS
from emgd.models.labelled import IGNORE

Phase = Literal["rest", "countdown", "hold", "paused", "question", "done"]
Answer = Literal["again", "go-on"]

MOVING_WARNING = (
    "The daemon goes on sending gestures from its present model, so a connected device will move "
    "while you calibrate. Switch it off or put it somewhere safe."
)


class Question(msgspec.Struct, frozen=True):
    """Something is wrong: try again, or go on anyway?"""

    title: str
    findings: tuple[str, ...]
    electrodes: tuple[str, ...] = ()
    """Each one's verdict, where they are the matter."""


class Stage(NamedTuple):
    """One thing to do, for a fixed time or until a question is answered."""

    phase: Phase
    duration_s: float = 0.0
    cue: str = ""
    hint: str = ""
    question: Question | None = None

    def words(self) -> tuple[str, str, str]:
        """The verb, the subject and the hint."""
        hint = self.hint or HINTS.get(self.cue, "")
        subject = "ordinary movement" if self.cue == IGNORE else self.cue
        if self.phase == "countdown":
            return "Next", subject, hint
        if self.phase == "hold":
            return "Now", subject, hint
        if self.phase == "paused":
            return "Waiting", "paused", hint[:1].upper() + hint[1:]
        return "Now", "relax", hint


class Prompt(msgspec.Struct, frozen=True, kw_only=True):
    """The present moment of a calibration."""

    phase: Phase
    verb: str
    subject: str
    hint: str
    left_s: float
    duration_s: float
    level: float
    """The effort, from 0 at rest to 1 in the firm squeeze."""
    position: str
    progress: float
    total_left_s: float
    note: str
    is_repeat: bool
    """The note says why something is asked for again."""
    question: Question | None
