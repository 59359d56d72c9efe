"""Leads through a calibration's cues. It counts samples, and knows no clock, file or display."""

from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from emgd.daemon.tools.calibration.electrodes import (
    AmplitudeMeter,
    ElectrodeCheck,
    Limits,
    describe,
)
from emgd.daemon.tools.calibration.plan import (
    ACTIVITIES,
    BRIEF_HINT,
    CHECK_S,
    COUNTDOWN_S,
    HINTS,
    LEAD_IN_S,
    RELAX_S,
    REST_CHECK_S,
    SQUEEZE,
    SQUEEZE_S,
    Plan,
)
from emgd.models.labelled import IGNORE, Floats

Phase = Literal["rest", "countdown", "hold", "paused", "question", "done"]
WearerAnswer = Literal["again", "go-on"]

MAX_TRIES = 3
_RECENT_S = 0.6  # the signal kept: enough for the meter's filters, and to show a dead electrode
_TYPICAL_RISE = 10.0  # times rest, which fills the level bar until a squeeze has been measured

Script = Generator["Stage", Any, None]
"""Yields stages; gets back the samples of a timed one, or the answer to a question."""


class WearerQuestion(msgspec.Struct, frozen=True):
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
    question: WearerQuestion | None = None
    subject: str = ""
    """What to call the cue, if not by its name."""

    def words(self) -> tuple[str, str, str]:
        """The verb, the subject and the hint."""
        hint = self.hint or HINTS.get(self.cue, "")
        subject = self.subject or self.cue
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
    question: WearerQuestion | None
    can_skip: bool
    """Only everyday movement is left."""


class Take(NamedTuple):
    """One finished repetition, with the rest on both sides of it."""

    cue: str
    samples: Floats
    """(n_samples, n_channels)"""
    n_before: int
    n_hold: int
    joins: bool
    """Whether it follows the last take with no sample between."""
    breaks: tuple[int, ...] = ()
    """The samples before which the signal broke off. Only everyday movement has any."""


class Sequencer:
    """Checks the electrodes, then leads through ``cues``.

    Only whole, accepted repetitions reach ``keep``. So neither the squeeze nor a repetition that
    was cut short can ever be taken for rest.
    """

    def __init__(
        self,
        plan: Plan,
        cues: Sequence[str],
        rate_hz: float,
        limits: Limits,
        keep: Callable[[Take], None],
    ) -> None:
        self.check: ElectrodeCheck | None = None
        self._plan, self._rate_hz, self._limits, self._keep = plan, rate_hz, limits, keep
        self._cues, self._n_cues = deque(cues), len(cues)
        self._meter: AmplitudeMeter | None = None
        self._recent: Floats | None = None
        self._n_recent = round(_RECENT_S * rate_hz)
        self._n_failed: Counter[str] = Counter()
        self._trusted = {IGNORE}
        self._done_s = 0.0
        self._pause_reason = self._note = ""
        self._is_repeat = False
        self._breaks: set[int] = set()
        self._restart()

    @property
    def is_done(self) -> bool:
        return self._stage.phase == "done"

    @property
    def question(self) -> WearerQuestion | None:
        return self._stage.question

    @property
    def cue(self) -> str | None:
        """What the wearer should be doing; None is rest."""
        return self._stage.cue if self._stage.phase == "hold" else None

    def feed(self, samples: Floats) -> None:
        """Take the next unfiltered (n_samples, n_channels). They end a pause."""
        if len(samples) == 0:
            return
        self._pause_reason = ""
        recent = samples if self._recent is None else np.concatenate([self._recent, samples])
        self._recent = recent[-self._n_recent :]
        while len(samples) and self._stage.duration_s:
            part, samples = samples[: self._n_left], samples[self._n_left :]
            self._parts.append(part)
            self._n_left -= len(part)
            self._n_spent += len(part)
            if self._n_left == 0:
                self._advance(np.concatenate(self._parts))

    def pause(self, reason: str) -> None:
        """The signal broke off. The unfinished repetition starts over with the next samples.

        An activity goes on where it was, since a radio link often falters while its wearer walks.
        """
        if self.cue == IGNORE:
            self._breaks.add(self._n_spent)
            self._pause_reason, self._recent = reason, None
        elif self._stage.duration_s:
            if self._n_spent:
                cause = reason.partition(". ")[0].rstrip(".")
                self._note, self._is_repeat = f"Once more, because {cause}.", True
            self._pause_reason, self._recent = reason, None
            self._restart()

    def answer(self, answer: WearerAnswer) -> None:
        """Settle the open question, if there is one."""
        if self._stage.question:
            self._advance(answer)

    def skip_movement(self) -> None:
        """End here, if only everyday movement is left. Its finished activities are kept."""
        if self._can_skip():
            self._cues.clear()
            self._pause_reason = ""
            self._restart()

    def prompt(self) -> Prompt:
        stage = Stage("paused", hint=self._pause_reason) if self._pause_reason else self._stage
        verb, subject, hint = stage.words()
        ahead_s = self._plan.cues_s(self._cues) + (0 if self.check else CHECK_S + LEAD_IN_S)
        left_s = max(ahead_s - self._n_spent / self._rate_hz, 0)
        whole_s = CHECK_S + LEAD_IN_S + self._plan.cues_s(self._cues) + self._done_s
        number = min(self._n_cues - len(self._cues) + 1, self._n_cues)
        return Prompt(
            phase=stage.phase,
            verb=verb,
            subject=subject,
            hint=hint,
            left_s=self._n_left / self._rate_hz,
            duration_s=stage.duration_s,
            level=self._level(),
            position=f"{number} of {self._n_cues}" if self.check else "Electrode check",
            progress=1 - left_s / whole_s,
            total_left_s=left_s,
            note=self._note,
            is_repeat=self._is_repeat,
            question=stage.question,
            can_skip=self._can_skip(),
        )

    def _can_skip(self) -> bool:
        return set(self._cues) == {IGNORE}

    def _level(self) -> float:
        if self._meter is None or self._recent is None or len(self._recent) < self._n_recent:
            return 0.0
        full = self.check.full_levels if self.check else _TYPICAL_RISE * self._meter.rest_levels
        return self._meter.share(self._recent, full)

    def _restart(self) -> None:
        self._joins, self._n_spent = False, 0
        self._script = self._run()
        self._advance(None)

    def _advance(self, reply: Floats | WearerAnswer | None) -> None:
        try:
            self._stage: Stage = self._script.send(reply)
        except StopIteration:
            self._stage = Stage("done")
        self._parts: list[Floats] = []
        self._n_left: int = round(self._stage.duration_s * self._rate_hz)

    def _run(self) -> Script:
        while self._cues:
            if self.check is None:
                yield from self._check_electrodes()
            else:
                yield from self._repeat(self._cues[0], self.check)
            self._n_spent = 0

    def _check_electrodes(self) -> Script:
        rest = yield Stage("rest", REST_CHECK_S, hint="Let the arm go limp, and keep still")
        rest = rest[len(rest) // 2 :]  # at first the hand is still leaving the keyboard
        # The deviation from rest follows effort in raw signal and in an envelope alike.
        self._meter = AmplitudeMeter(rest, self._rate_hz, "envelope")
        countdown = yield Stage("countdown", COUNTDOWN_S, SQUEEZE)
        squeeze = yield Stage("hold", SQUEEZE_S, SQUEEZE)
        check = ElectrodeCheck(rest, countdown, squeeze, self._rate_hz, self._limits)
        self._note, self._is_repeat = "", False
        if not describe(check.verdicts):
            self._note = "Every electrode is good."
        elif (yield self._ask_about(check.verdicts, "Check the electrodes")) == "again":
            return
        if check.live_channels:
            self.check, self._meter = check, check.meter

    def _repeat(self, cue: str, check: ElectrodeCheck) -> Script:
        joins, self._joins = self._joins, False
        if not joins:
            yield Stage("rest", LEAD_IN_S)
            self._n_spent = 0
        is_brief, (countdown_s, hold_s) = cue == self._plan.wake, self._plan.times_s(cue)
        subject, hint = "", BRIEF_HINT * is_brief
        if cue == IGNORE:
            subject, hint = list(ACTIVITIES.items())[-len(self._cues)]
        self._breaks.clear()
        before = yield Stage("countdown", countdown_s, cue, hint, subject=subject)
        hold = yield Stage("hold", hold_s, cue, hint, subject=subject)
        self._note, self._is_repeat = "", False
        after = yield Stage("rest", RELAX_S)
        samples = np.concatenate([before, hold, after])

        verdicts = check.recheck(after[-self._n_recent :])
        if verdicts != check.verdicts:
            if (yield self._ask_about(verdicts, "An electrode has failed")) == "go-on":
                check.verdicts = verdicts
                self.check = check if check.live_channels else None
        elif cue in self._trusted or check.saw_effort(samples, len(before), is_brief):
            # Getting ready for an activity is movement too, and must not be learned as rest.
            span = (0, len(samples)) if cue == IGNORE else (len(before), len(hold))
            self._keep(Take(cue, samples, *span, joins, tuple(sorted(self._breaks))))
            self._done_s += self._plan.cues_s([self._cues.popleft()])
            self._joins, self._n_failed[cue] = True, 0
        else:
            self._n_failed[cue] += 1
            self._note, self._is_repeat = f"Nothing happened. Once more: {cue}, firmly.", True
            if self._n_failed[cue] % MAX_TRIES == 0 and (yield _ask_for(cue)) == "go-on":
                self._trusted.add(cue)

    def _ask_about(self, verdicts: Sequence[str], title: str) -> Stage:
        findings = describe(verdicts, self._plan.is_short)
        return Stage("question", question=WearerQuestion(title, findings, tuple(verdicts)))


def _ask_for(cue: str) -> Stage:
    findings = (
        f"No electrode saw {cue} in {MAX_TRIES} tries. Make it firmer, or move an electrode onto "
        "the muscle that it uses.",
        "If you go on, it is recorded however faint it is.",
    )
    return Stage("question", question=WearerQuestion("Nothing happened", findings))
