"""Training and adapting a model."""

from collections.abc import Sequence

from emgd.models.labelled import LabelledSignal
from emgd.models.model import Model
from emgd.models.recipes.catalog import Recipe, make_recipe
from emgd.models.recipes.training_set import gather
from emgd.models.signal.kind import SignalKind


def train(
    signals: Sequence[LabelledSignal],
    recipe: Recipe | str = "default",
    *,
    channels: Sequence[int] | None = None,
    kind: SignalKind | None = None,
    mains_hz: float | None = None,
) -> Model:
    """Train on labelled recordings. ``kind`` and ``mains_hz`` are told from them unless given."""
    if isinstance(recipe, str):
        recipe = make_recipe(recipe)
    return recipe.fit(gather(signals, channels, kind, mains_hz))


def adapt(model: Model, signals: Sequence[LabelledSignal]) -> Model:
    """Refit to today's electrode position, from one repetition or more of each gesture."""
    frontend = model.frontend
    return train(signals, channels=frontend.channels, kind=frontend.kind)
