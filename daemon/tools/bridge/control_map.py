"""The map: which gesture gives which action, and which action moves which axis."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple, replace

from emgd.daemon.errors import UsageError
from emgd.daemon.wording import printable
from emgd.drivers.text.toml import read_toml

SHIPPED_MAPS = {path.stem: path for path in sorted(Path(__file__).with_name("maps").glob("*.toml"))}
OTHER_GESTURES = "*"
"""The key that stands for every gesture that the map does not name."""
TOP_SPEED = 2.0
"""In full travels a second. The servo sketch follows no faster."""
_LONGEST_NAME = 40
_MOST_MODES_OR_AXES = 32


class Binding(Struct, frozen=True, forbid_unknown_fields=True):
    """The actions of one gesture: ``press``, which follows it with no delay, or its patterns."""

    press: str | None = None
    tap: str | None = None
    double_tap: str | None = None
    hold: str | None = None

    @property
    def actions(self) -> list[str]:
        return [action for action in astuple(self) if action is not None]


class Axis(Struct, frozen=True, forbid_unknown_fields=True):
    """A position from 0 to 1, which actions drive."""

    forward: str | tuple[str, ...] = ()
    back: str | tuple[str, ...] = ()
    reverse: str | tuple[str, ...] = ()
    """Actions that swap forward and back."""
    speed: float = 1.0
    """In full travels a second, at a strength of 1."""
    dead_zone: float = 0.1
    """The strength up to which it stands still."""
    limits: tuple[float, float] = (0.0, 1.0)
    start: float | None = None
    spring: bool = False
    """Whether it returns to ``start`` when the wearer lets go."""

    @property
    def home(self) -> float:
        return self.limits[0] if self.start is None else self.start

    @property
    def actions(self) -> list[str]:
        return [*listed(self.forward), *listed(self.back), *listed(self.reverse)]


class ControlMap(Struct, frozen=True, forbid_unknown_fields=True):
    """A map file. The empty one makes each gesture an action of the same name."""

    gestures: dict[str, str | Binding] = {}
    modes: dict[str, dict[str, str | Binding]] = {}
    """Each lays its gestures over ``gestures``. The first is in force at the start."""
    axes: dict[str, Axis] = {}
    next_mode: str | None = None
    """The action that steps through the modes. One that bears a mode's name selects that."""
    hold_s: float = 1.0
    """A contraction is a hold once it has lasted this long, and a tap if it ends sooner."""
    gap_s: float = 0.7
    """The longest rest between the two halves of a double tap."""

    def bindings(self, mode: str | None) -> dict[str, Binding]:
        """By gesture."""
        table = self.gestures | (self.modes[mode] if mode else {})
        return {gesture: _as_binding(entry) for gesture, entry in table.items()}

    @property
    def actions(self) -> list[str]:
        """All that a gesture gives, in the order of the file."""
        bindings = (_as_binding(entry) for _, table in _tables(self) for entry in table.values())
        return list(dict.fromkeys(action for binding in bindings for action in binding.actions))

    def mode_after(self, mode: str | None, action: str) -> str | None:
        modes = list(self.modes)
        if mode and action == self.next_mode:
            return modes[(modes.index(mode) + 1) % len(modes)]
        return action if action in modes else mode


def listed(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


def load_map(name_or_path: str) -> ControlMap:
    """Read a shipped map or a file, and check all that can be checked without the model."""
    path = SHIPPED_MAPS.get(name_or_path, Path(name_or_path))
    if not path.suffix and len(name_or_path) <= _LONGEST_NAME and not path.exists():
        hint = _suggest(name_or_path, SHIPPED_MAPS, "The shipped ones are")
        raise UsageError(f"--map {name_or_path} is neither a file nor a shipped map. {hint}")
    control_map = read_toml(path, ControlMap)
    for complaint in _complaints(control_map):
        raise UsageError(f"{name_or_path}: {complaint}")
    return control_map


def fit_map(
    control_map: ControlMap, gestures: Sequence[str], wake_gesture: str | None = None
) -> ControlMap:
    """The map with an entry for each of a model's gestures, under the model's own spelling.

    Raises ``UsageError`` if the map counts on a gesture or an action that will never come.
    """
    usable = [gesture for gesture in gestures if gesture != wake_gesture]

    def respell(place: str, table: dict[str, str | Binding]) -> dict[str, str | Binding]:
        respelled: dict[str, str | Binding] = {}
        for written, entry in table.items():
            gesture = written if written == OTHER_GESTURES else _match(written, gestures)
            if gesture is None:
                hint = _suggest(written, usable, "It has")
                raise UsageError(f"[{place}] names {written!r}, which the model lacks. {hint}")
            if gesture == wake_gesture:
                raise UsageError(
                    f"[{place}] names {written!r}, the wake gesture, which only toggles the lock. "
                    f"Use one of: {', '.join(usable)}"
                )
            if gesture in respelled:
                raise UsageError(f"[{place}] names {gesture!r} twice. Remove {written!r}")
            respelled[gesture] = entry
        return respelled

    common, *modes = tables = [respell(place, table) for place, table in _tables(control_map)]
    others = [gesture for gesture in usable if not any(gesture in table for table in tables)]
    if not any(OTHER_GESTURES in table for table in tables):
        common |= {gesture: gesture for gesture in others}
    for table in tables:
        if (entry := table.pop(OTHER_GESTURES, None)) is not None:
            table |= dict.fromkeys(others, entry)
    fitted = replace(
        control_map, gestures=common, modes=dict(zip(control_map.modes, modes, strict=True))
    )
    actions = fitted.actions

    def find(place: str, written: str) -> str:
        if (action := _match(written, actions)) is None:
            hint = _suggest(written, actions, "With this model, the actions are")
            raise UsageError(f"{place} names {written!r}, which no gesture gives. {hint}")
        return action

    axes = {}
    for name, axis in fitted.axes.items():
        drivers = {
            key: tuple(find(f"axes.{name}.{key}", action) for action in listed(getattr(axis, key)))
            for key in ("forward", "back", "reverse")
        }
        axes[name] = replace(axis, **drivers)
    next_mode = None if fitted.next_mode is None else find("next_mode", fitted.next_mode)
    fitted = replace(fitted, axes=axes, next_mode=next_mode)
    _check_modes_connect(fitted)
    return fitted


def did_you_mean(written: str, known: Collection[str]) -> str:
    """The question, and a space, if one of ``known`` is near."""
    by_fold = {_fold(name): name for name in known}
    nearest = difflib.get_close_matches(_fold(written), by_fold, n=1)
    return f"Did you mean {by_fold[nearest[0]]!r}? " if nearest else ""


def _suggest(written: str, known: Collection[str], lead: str) -> str:
    return printable(f"{did_you_mean(written, known)}{lead}: {', '.join(known) or 'none'}")


def _fold(name: str) -> str:
    return "-".join(name.casefold().replace("_", " ").split())


def _match(written: str, known: Sequence[str]) -> str | None:
    """Letter case, and the choice of space, ``-`` or ``_``, count only if they tell two apart."""
    alike = [name for name in known if _fold(name) == _fold(written)]
    return alike[0] if len(alike) == 1 else written if written in alike else None


def _as_binding(entry: str | Binding) -> Binding:
    return Binding(press=entry) if isinstance(entry, str) else entry


def _tables(control_map: ControlMap) -> list[tuple[str, dict[str, str | Binding]]]:
    modes = [(f"modes.{mode}", table) for mode, table in control_map.modes.items()]
    return [("gestures", control_map.gestures), *modes]


def _complaints(control_map: ControlMap) -> Iterator[str]:
    for name in (*control_map.actions, *control_map.modes, *control_map.axes):
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            yield (
                f"{name[:60]!r} cannot be a name. Use 1 to {_LONGEST_NAME} printable characters; "
                "a gesture that is to do nothing gets {}"
            )
    for place, table in _tables(control_map):
        for gesture, entry in table.items():
            if isinstance(entry, Binding) and entry.press is not None and len(entry.actions) > 1:
                yield (
                    f"{place}.{gesture} has press and a pattern, which cannot be told apart, since "
                    "every pattern begins with a press. Change press to hold, or remove the pattern"
                )
    for key, pair in (("hold_s", "a tap and a hold"), ("gap_s", "a double tap and two taps")):
        if not 0.2 <= (value_s := getattr(control_map, key)) <= 3:
            yield f"with {key} = {value_s:g}, {pair} cannot be told apart. Give 0.2 to 3 seconds"
    if max(len(control_map.modes), len(control_map.axes)) > _MOST_MODES_OR_AXES:
        yield f"it has too many modes or axes. Keep to {_MOST_MODES_OR_AXES} of each"
    if control_map.next_mode is not None and len(control_map.modes) < 2:
        yield "next_mode needs two modes or more. Add [modes.NAME] tables, or remove it"
    for name, axis in control_map.axes.items():
        low, high = axis.limits
        if not (axis.forward or axis.back):
            yield f"nothing drives axes.{name}. Set forward or back to an action"
        if len({_fold(action) for action in axis.actions}) < len(axis.actions):
            yield f"axes.{name} names an action twice. Give forward, back and reverse their own"
        if not 0 < axis.speed <= TOP_SPEED:
            yield f"axes.{name}.speed must be above 0 and at most {TOP_SPEED:g} travels a second"
        if not 0 <= axis.dead_zone < 1:
            yield f"axes.{name}.dead_zone must be a strength from 0 to below 1, such as 0.1"
        if not 0 <= low < high <= 1:
            yield f"axes.{name}.limits must rise within 0 to 1, such as [0.1, 0.8]"
        if not low <= axis.home <= high:
            yield f"axes.{name}.start must lie within its limits, {low:g} to {high:g}"


def _check_modes_connect(fitted: ControlMap) -> None:
    """A wearer must not be caught in a mode, with the hand closed."""
    exits = {
        mode: {
            fitted.mode_after(mode, action) or mode
            for binding in fitted.bindings(mode).values()
            for action in binding.actions
        }
        for mode in fitted.modes
    }
    for first in exits:
        reached = {first}
        for _ in exits:
            reached = reached.union(*(exits[mode] for mode in reached))
        for mode in exits:
            if mode not in reached:
                raise UsageError(
                    f"nothing leads from the mode {first!r} to {mode!r}. Give a gesture the action "
                    f"{mode!r}, or the one that next_mode names"
                )
