"""What the wearer is asked to do, in which order and for how long."""

import random
from collections import Counter
from collections.abc import Iterable, Sequence

import msgspec

from emgd.daemon.errors import UsageError
from emgd.drivers.recordings.recording import OWN_PREFIX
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
    IGNORE: "Reach, turn the arm and shift about, with a loose hand",
    SQUEEZE: "Tense the whole forearm, firmly",
}

REST_CHECK_S = 4.0
SQUEEZE_S = 2.0
COUNTDOWN_S = 1.5
RELAX_S = 1.0
CHECK_S = REST_CHECK_S + COUNTDOWN_S + SQUEEZE_S
LEAD_IN_S = 2.0
"""Time to settle, after the check or an interruption. It is not recorded."""
MOVEMENT_HOLDS = 3
"""A stretch of ordinary movement lasts as long as this many holds."""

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

    def __post_init__(self) -> None:
        if not (1 if self.is_short else 2) <= len(self.gestures) <= MAX_GESTURES:
            raise UsageError(
                f"a calibration takes 2 to {MAX_GESTURES} gestures, not {len(self.gestures)}. Give "
                f"their names with commas between, or one of the presets: {', '.join(PRESETS)}"
            )
        _check_names(self.gestures)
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
        """The cues that ``recorded`` lacks, shuffled within rounds so that fatigue evens out."""
        shuffler, done = random.Random(seed), Counter(recorded)
        cues: list[str] = []
        for number in range(1 if self.is_short else self.repetitions):
            names = [name for name in self.gestures if done[name] <= number]
            shuffler.shuffle(names)
            if names and names[:1] == cues[-1:]:
                names.reverse()
            cues += names
            if number % 2 == 1 and done[IGNORE] <= number // 2:
                cues.append(IGNORE)
        return cues

    def hold_of_s(self, cue: str) -> float:
        return self.hold_s * (MOVEMENT_HOLDS if cue == IGNORE else 1)

    def cues_s(self, cues: Iterable[str]) -> float:
        return sum(COUNTDOWN_S + self.hold_of_s(cue) + RELAX_S for cue in cues)

    def duration_s(self, recorded: Iterable[str] = ()) -> float:
        """From the electrode check to the last cue, if nothing has to be repeated."""
        return CHECK_S + LEAD_IN_S + self.cues_s(self.cues(recorded))


def make_plan(
    gestures: str | None,
    repetitions: int | None,
    hold_s: float | None,
    is_short: bool,
    present_gestures: tuple[str, ...] = (),
) -> Plan:
    """``gestures`` is a preset or a list with commas; None stands for the default."""
    names = present_gestures or PRESETS["wrist"]
    if gestures is not None:
        listed = tuple(name for part in gestures.split(",") if (name := part.strip()))
        names = PRESETS.get(gestures.strip().lower(), listed)
    return Plan(
        names,
        DEFAULT_REPETITIONS if repetitions is None else repetitions,
        DEFAULT_HOLD_S if hold_s is None else hold_s,
        is_short,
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
        if folded in ("rest", IGNORE, SQUEEZE) or folded.startswith(OWN_PREFIX):
            raise UsageError(
                f"{name!r} is a reserved name; rest, a firm squeeze and movement to ignore are "
                "cued anyway. Leave it out, or rename the gesture"
            )
        if folded in seen:
            raise UsageError(f"the gesture {name!r} is listed twice. Give each name once")
        seen.add(folded)
