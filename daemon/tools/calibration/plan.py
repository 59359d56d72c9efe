"""What the wearer is asked to do, in which order and for how long."""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from emgd.daemon.errors import UsageError
from emgd.drivers.recordings.labels import is_gesture_name
from emgd.models.labelled import IGNORE

SQUEEZE = "firm squeeze"
"""The cue of the electrode check, which is never recorded."""

_WRIST = {
    "wrist-up": "Palm down: bend the wrist up",
    "wrist-down": "Palm down: bend the wrist down",
    "tilt-up": "As for a handshake: tilt the hand up",
    "tilt-down": "As for a handshake: tilt the hand down",
    "fist": "Close the hand",
}
_THUMB = {
    "thumb-up": "Move the thumb up",
    "thumb-down": "Move the thumb down",
    "thumb-left": "Move the thumb to the left",
    "thumb-right": "Move the thumb to the right",
    "thumb-press": "Press the thumb onto the index finger",
}
_FINGERS = {
    "fist": _WRIST["fist"],
    "open": "Spread the fingers",
    "pinch": "Press thumb and index finger together",
    "tripod": "Press the thumb against two fingers",
    "point": "Point with the index finger",
}
_WRIST_AND_FOREARM = {
    **{name: hint for name, hint in _WRIST.items() if name != "fist"},
    "palm-up": "Turn the palm up",
}
PRESETS = {
    "wrist": tuple(_WRIST),
    "thumb": tuple(_THUMB),
    "ten": (*_FINGERS, *_WRIST_AND_FOREARM),
}
HINTS = {
    **_WRIST_AND_FOREARM,
    **_THUMB,
    **_FINGERS,
    SQUEEZE: "Tense the whole forearm, firmly",
}
BRIEF_HINT = "Once and quickly, the same way each time; then relax"
ACTIVITIES = {
    "walk about": "Or march on the spot. Swing the arm, and reach up",
    "type and write": "On the desk or a phone, as you usually do",
    "handle things": "Pick up a cup, turn a key, adjust your clothes",
}
"""The everyday movement, with a hint for each part."""

REST_CHECK_S = 4.0
SQUEEZE_S = 2.0
COUNTDOWN_S = 1.5
RELAX_S = 1.0
CHECK_S = REST_CHECK_S + COUNTDOWN_S + SQUEEZE_S
LEAD_IN_S = 2.0
"""Time to settle, after the check or an interruption. It is not recorded."""
_BRIEF_S = 1.0  # the cue of the wake gesture
_ACTIVITY_COUNTDOWN_S = 3.0
_ACTIVITY_S = 17.0

DEFAULT_REPETITIONS = 4
DEFAULT_HOLD_S = 2.0
MAX_GESTURES = 32
MAX_NAME_LENGTH = 40
MAX_REPETITIONS = 50
HOLD_RANGE_S = (0.5, 15.0)


class Plan(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The gestures to record. The short form takes each once, to adapt the present model."""

    gestures: tuple[str, ...]
    repetitions: int = DEFAULT_REPETITIONS
    hold_s: float = DEFAULT_HOLD_S
    is_short: bool = False
    wake: str | None = None
    """The one among ``gestures`` that is to toggle the lock."""
    has_movement: bool = True
    """Whether everyday movement is cued. The short form has none."""

    def __post_init__(self) -> None:
        if not 1 <= len(self.gestures) <= MAX_GESTURES:
            raise UsageError(
                f"a calibration takes 1 to {MAX_GESTURES} gestures, not {len(self.gestures)}. Give "
                f"their names with commas between, or one of the presets: {', '.join(PRESETS)}"
            )
        _check_names(self.gestures)
        if self.wake is not None and self.wake not in self.gestures:
            raise UsageError(f"the wake gesture {self.wake!r} is not among the gestures. Add it")
        if self.gestures == (self.wake,):
            raise UsageError(
                f"the wake gesture {self.wake!r} is the only gesture, so there would be nothing to "
                "unlock. Name another gesture beside it"
            )
        if not self.is_short and not 2 <= self.repetitions <= MAX_REPETITIONS:
            raise UsageError(
                f"the number of repetitions is {self.repetitions}. Give 2 to {MAX_REPETITIONS}, so "
                "that one can be held out; the short form takes a single one"
            )
        if not HOLD_RANGE_S[0] <= self.hold_s <= HOLD_RANGE_S[1]:
            raise UsageError(
                f"the hold is {self.hold_s:g} s. Give {HOLD_RANGE_S[0]:g} to {HOLD_RANGE_S[1]:g} s"
            )

    def cues(self, recorded: Iterable[str] = (), seed: int | None = None) -> list[str]:
        """The cues that ``recorded`` lacks, shuffled within rounds so that fatigue evens out.

        Each activity of everyday movement is one cue ``ignore``, at the end.
        """
        shuffler, done = random.Random(seed), Counter(recorded)
        cues: list[str] = []
        for _ in range(1 if self.is_short else self.repetitions):
            # The wake gesture is matched against its own examples, and is quick to make.
            names = [*self.gestures, *([self.wake] if self.wake and not self.is_short else [])]
            wanted = Counter(names)
            names, done = list((wanted - done).elements()), done - wanted
            shuffler.shuffle(names)
            if names and names[:1] == cues[-1:]:
                names.reverse()
            cues += names
        has_movement = self.has_movement and not self.is_short
        return cues + [IGNORE] * (len(ACTIVITIES) - done[IGNORE]) * has_movement

    def times_s(self, cue: str) -> tuple[float, float]:
        """How long ``cue`` is counted down to, and how long it lasts."""
        if cue == IGNORE:
            return _ACTIVITY_COUNTDOWN_S, _ACTIVITY_S
        return COUNTDOWN_S, _BRIEF_S if cue == self.wake else self.hold_s

    def cues_s(self, cues: Iterable[str]) -> float:
        return sum(sum(self.times_s(cue)) + RELAX_S for cue in cues)

    def duration_s(self, recorded: Iterable[str] = ()) -> float:
        """From the electrode check to the last cue, if nothing has to be repeated."""
        return CHECK_S + LEAD_IN_S + self.cues_s(self.cues(recorded))


class PlanOptions(NamedTuple):
    """What the command line says. None stands for the default."""

    gestures: str | None = None
    """A preset, or a list with commas."""
    repetitions: int | None = None
    hold_s: float | None = None
    is_short: bool = False
    wake: str | None = None
    has_movement: bool = True
    one_gesture: bool = False

    def plan(self, present: tuple[str, ...] = (), present_wake: str | None = None) -> Plan:
        """Unless gestures are named, those of the ``present`` model and its wake gesture stay."""
        names = tuple(name for name in present if name != present_wake) or PRESETS["wrist"]
        wake = present_wake if self.wake is None else self.wake.strip()
        if self.gestures is not None:
            listed = tuple(name for part in self.gestures.split(",") if (name := part.strip()))
            names = PRESETS.get(self.gestures.strip().lower(), listed)
            wake = None if self.wake is None else wake
            if len(names) == 1 and wake is None and not self.one_gesture:
                raise UsageError(
                    f"--gestures names only {names[0]!r}. Give more with commas between, or one of "
                    f"the presets: {', '.join(PRESETS)}; or make a switch with --one-gesture"
                )
        return Plan(
            names if wake is None or wake in names else (*names, wake),
            DEFAULT_REPETITIONS if self.repetitions is None else self.repetitions,
            DEFAULT_HOLD_S if self.hold_s is None else self.hold_s,
            self.is_short,
            wake,
            self.has_movement,
        )


def _check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        folded = name.casefold()
        if not name.isprintable() or name != name.strip() or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise UsageError(
                f"{name[: MAX_NAME_LENGTH + 1]!r} cannot name a gesture. "
                f"Use 1 to {MAX_NAME_LENGTH} printable characters"
            )
        if folded in (IGNORE, SQUEEZE) or not is_gesture_name(name):
            raise UsageError(
                f"{name!r} is a reserved name: a recording would read it as rest, as a note or in "
                "another spelling. Leave it out, or give the gesture a plain name of its own"
            )
        if folded in seen:
            raise UsageError(f"the gesture {name!r} is listed twice. Give each name once")
        seen.add(folded)
