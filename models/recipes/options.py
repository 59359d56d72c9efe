"""What a user chooses for a training. It imports nothing heavy, so ``emgd --help`` can use it."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from emgd.models.recipes.catalog import Recipe
    from emgd.models.signal.kind import SignalKind


class RecipeOptions(NamedTuple):
    """The arguments of ``emgd.models.training.train``, but for the recordings."""

    recipe: "Recipe"
    channels: tuple[int, ...] | None
    kind: "SignalKind | None"
    mains_hz: float | None
