"""The recipes by name. A recipe is a struct of settings with ``fit(TrainingSet) -> Model``."""

from emgd.models.errors import ModelError
from emgd.models.recipes.default import DefaultRecipe

Recipe = DefaultRecipe


def make_recipe(name: str = "default") -> Recipe:
    """The named recipe with its default settings."""
    if name != "default":
        raise ModelError(f"there is no recipe {name!r}. Choose from: default")
    return DefaultRecipe()
