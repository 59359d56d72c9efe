"""What the user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

NONE = "none"
"""As a column or as the class of rest: there is no such thing in the file."""


@dataclass(frozen=True)
class ReadOptions:
    """A column is given by its name, its number from 1, or as ``last``."""

    rate_hz: float | None = None
    """Overrides the file's."""
    columns: tuple[str, ...] = ()
    """Those that hold the signal; ``2-9`` is a range."""
    time_column: str | None = None
    label_column: str | None = None
    rest: tuple[str, ...] = ()
    """The labels that mean rest."""
    rename: Mapping[str, str] = field(default_factory=dict)
    """From a label in the file to the gesture's name."""
    label_duration_s: float | None = None
    """How long a gesture lasts whose marker has no end; by default until the next marker."""
    streams: tuple[str, ...] = ()
    """The signal and marker streams to take from an XDF file, by name or number."""
    label_from: Literal["name", "folder"] | None = None
    """The whole file is one gesture, which its name or its folder's name gives."""
    variable: str | None = None
    """The array, or the sheet of a workbook, that holds the signal."""
