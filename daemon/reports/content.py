"""What reports are made of, whether they go to the terminal or to a page."""

from collections.abc import Sequence
from typing import NamedTuple

NO_VALUE = "–"


class Table(NamedTuple):
    """Plain text in rows. The first ``n_names`` columns name a row; the others hold figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    n_names: int = 1


def number(value: float | None, decimals: int = 1) -> str:
    return NO_VALUE if value is None else f"{value:.{decimals}f}"
