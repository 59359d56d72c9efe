"""What one cell of a table, or one value of a printed line, holds."""

import math
import re
import unicodedata
from typing import Literal

Kind = Literal["number", "clock", "text", "empty"]

# The date is passed over, so the order of day and month does not matter.
TIME_OF_DAY = (
    r"(?:(?:[A-Z][a-z]{2} )?(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|"
    r"\d\d? [A-Z]\w{2,8},? \d{4}|[A-Z]\w{2,8} \d\d?,? \d{4}|"
    r"[A-Z][a-z]{2} [ \d]?\d)"
    r",?[ T_]\s?)?"
    r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d?)(?:[.,:](\d{1,9}))?(?:\s?([AaPp])[Mm])?"
    r"(?:Z| UTC|[+-]\d\d:?\d\d| 20\d\d(?=\]))?"
)
_TIME_OF_DAY = re.compile(rf"\[?{TIME_OF_DAY}\]?", re.ASCII)
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null", "ovf", "inf", "-inf"}
_SPELLING = str.maketrans({"−": "-", ",": "."} | dict.fromkeys("'’"))
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+(\.\d+)?")
_SHEET_ERROR = re.compile(r"#[A-Z/0]{3,8}[!?]")
_SHEET_NEGATIVE = re.compile(r"\(([\d.]+)\)|([\d.]+)-")
_WITH_UNIT = re.compile(r"([-+]?[\d.]{1,30}) ?(?:[muµμ]?[Vs]|%)")


def number(cell: str, grouping: str = "") -> float:
    """NaN if it holds no value; ValueError if text. ``grouping`` parts the thousands."""
    if grouping:
        cell = cell.replace(grouping, "")
    try:
        return float(cell)
    except ValueError:
        cell = unicodedata.normalize("NFKC", cell).strip().translate(_SPELLING)
    if cell.casefold() in _NO_VALUE or _SHEET_ERROR.fullmatch(cell):
        return math.nan
    if _SPACED_THOUSANDS.fullmatch(cell):
        return float(cell.replace(" ", ""))
    if found := _SHEET_NEGATIVE.fullmatch(cell):
        return -float(found[1] or found[2])
    return float(found[1] if (found := _WITH_UNIT.fullmatch(cell)) else cell)


def clock_s(cell: str) -> float:
    """Seconds since midnight. NaN if the cell holds no time; ValueError if it is text."""
    found = _match_time(cell)
    if found is None:
        number(cell)
        return math.nan
    hours, minutes, seconds, fraction, half = found.groups()
    if hours is None and fraction is None:  # 12:30 has no seconds
        return 3600.0 * int(minutes) + 60 * int(seconds)
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half in "Pp")
    return 3600.0 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


def kind_of(cell: str, grouping: str = "") -> Kind:
    try:
        return "number" if math.isfinite(number(cell, grouping)) else "empty"
    except ValueError:
        return "clock" if _match_time(cell) else "text"


def _match_time(cell: str) -> re.Match[str] | None:
    cell = cell.strip()
    # A year after the time could be a value, unless a bracket ends it or a day's name begins it.
    return _TIME_OF_DAY.fullmatch(f"{cell.rstrip(']')}]" if cell[:1].isalpha() else cell)
