"""Chooses a file's channels, and finds the columns that the user names."""

import re
from collections.abc import Sequence

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.contents import LeftOut
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.text.names import Role, emg_columns

_REASONS: dict[Role, str] = {
    "other": "not EMG",
    "axis": "motion",
    "unknown": "not named EMG",
    "label": "labels",
    "marker": "markers",
}
_UNIT = re.compile(r"[(\[_ ]([munµμ]?v|(?:milli|micro)?volts?|counts)[)\]]?\s*$", re.IGNORECASE)


def unit_of(name: str) -> str:
    """The unit that ends a name such as ``EMG 1 (mV)``, if any."""
    found = _UNIT.search(name)
    return found[1] if found else ""


def shared_unit(units: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(unit for unit in units if unit))


def numbered(n_channels: int) -> tuple[str, ...]:
    """Names for channels that have none."""
    return tuple(f"channel {number}" for number in range(1, n_channels + 1))


def choose_channels(
    names: Sequence[str], roles: Sequence[Role], options: ReadOptions
) -> tuple[list[int], list[LeftOut]]:
    """The columns that are channels."""
    if options.columns:
        chosen = [at for word in options.columns for at in _find_range(word, names)]
        chosen = list(dict.fromkeys(chosen))
    else:
        chosen = emg_columns(roles)
    if not chosen:
        raise DriverError(
            f"no column looks like EMG among {listed(names)}. Name the signal with --columns"
        )
    taken, reasons = set(chosen), dict(_REASONS)
    if options.columns:
        reasons["emg"] = reasons["unknown"] = "not in --columns"
    return chosen, [
        LeftOut(name, reasons.get(role, role))
        for at, (name, role) in enumerate(zip(names, roles, strict=True))
        if at not in taken
    ]


def without_other_rates(
    chosen: list[int],
    left_out: list[LeftOut],
    others: list[int],
    names: Sequence[str],
    options: ReadOptions,
) -> tuple[list[int], list[LeftOut]]:
    """Move ``others`` from the chosen columns to those left out, unless the user chose them."""
    if others and options.columns:
        raise DriverError(
            f"--columns mixes rates: {listed([names[at] for at in others])} differ from the "
            "others. Choose signals of one rate"
        )
    kept = [at for at in chosen if at not in others]
    return kept, left_out + [LeftOut(names[at], "another rate") for at in others]


def find_column(word: str, names: Sequence[str], option: str) -> int:
    """The index of the column that ``option`` gives by its number from 1, name, or as last."""
    word, folded = word.strip().casefold(), [name.casefold() for name in names]
    if re.fullmatch("[0-9]{1,6}", word) and 1 <= int(word) <= len(names):
        return int(word) - 1
    if word in folded:
        return folded.index(word)
    if word == "last" and names:
        return len(names) - 1
    raise DriverError(
        f"{option} names {word!r}, which is not there. Give a number from 1 to {len(names)}, "
        f"or one of {listed(names)}"
    )


def listed(names: Sequence[str], n_most: int = 12) -> str:
    """For messages."""
    shown = ", ".join(repr(name[:40]) for name in names[:n_most])
    return shown if len(names) <= n_most else f"{shown} and {len(names) - n_most:,} more"


def _find_range(word: str, names: Sequence[str]) -> range:
    ends = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+|last)\s*", word)
    first, last = (
        find_column(end, names, "--columns") for end in (ends.groups() if ends else [word] * 2)
    )
    return range(min(first, last), max(first, last) + 1)
