"""How figures look."""

import itertools
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

INK, GREY, BLUE, ORANGE = "#1c2430", "#8a94a3", "#2a6fb0", "#e07b1a"

RC: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a gesture's name may hold a dollar sign
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "svg.hashsalt": "emgd",  # the same results give the same file
}

# Paul Tol's muted scheme, which stays distinct to the colour-blind, and two darker ones.
_COLOURS = (
    *("#332288", "#CC6677", "#117733", "#DDB844", "#66BBEE", "#882255"),
    *("#44AA99", "#999933", "#AA4499", "#555555", "#EE7733"),
)
_LONGEST_NAME = 20


def new_figure(width_in: float = 5.6, height_in: float = 4.3) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def colours_of(gestures: Sequence[str]) -> list[str]:
    return list(itertools.islice(itertools.cycle(_COLOURS), len(gestures)))


def shortened(name: str) -> str:
    """A gesture's name as a figure can hold it."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
