"""What reports are made of, whether they go to the terminal or to a page."""

from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from emgd.models.errors import list_a_few
from emgd.models.recipes.catalog import Recipe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_VALUE = "–"


class Table(NamedTuple):
    """Plain text in rows. The first ``n_names`` columns name a row; the others hold figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    n_names: int = 1
    marked_row: int | None = None


class Headline(NamedTuple):
    name: str
    value: str
    meaning: str


class Picture(NamedTuple):
    file_stem: str
    title: str
    caption: str
    figure: "Figure"
    is_wide: bool = False


class Report(NamedTuple):
    title: str
    summary: str
    tables: Sequence[Table]
    data: dict[str, Any]
    """The same results for programs."""
    headlines: Sequence[Headline] = ()
    conclusion: str = ""
    pictures: Callable[[], Iterable[Picture]] = tuple
    """Called only for a page, because drawing is slow."""


def number(value: float | None, decimals: int = 1, unit: str = "") -> str:
    return NO_VALUE if value is None else f"{value:.{decimals}f}{unit}"


def rounded(value: Any, decimals: int = 1) -> Any:
    """A figure for JSON, or a dict of them."""
    if isinstance(value, dict):
        return {key: rounded(item, decimals) for key, item in value.items()}
    return None if value is None else round(value, decimals)


def short_keys(names: Sequence[str]) -> list[str]:
    """What stands for each name where there is no room: a number, unless names look like those."""
    if any(name[:1].isdigit() for name in names):
        return [chr(ord("A") + at % 26) * (at // 26 + 1) for at in range(len(names))]
    return [str(at + 1) for at in range(len(names))]


def divided_note(gestures: Sequence[str]) -> str:
    """The caveat for gestures whose clips had to be cut up; empty if there are none."""
    if not gestures:
        return ""
    return (
        f"Too few clips of {list_a_few(gestures)}: parts of one clip were both trained and tested "
        "on, so expect less of a new repetition."
    )


def provenance(recipe: Recipe | str, file_names: Iterable[str]) -> dict[str, Any]:
    """What it takes to get a result again."""
    settings = {"name": recipe} if isinstance(recipe, str) else msgspec.to_builtins(recipe)
    return {
        "recipe": settings.pop("name"),
        "settings": settings,
        "files": list(dict.fromkeys(file_names)),
        "version": version("emgd"),
    }
