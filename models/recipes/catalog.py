"""The recipes by name. A recipe is a struct of settings with ``fit(TrainingSet) -> Model``."""

from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from emgd.models.errors import ModelError
from emgd.models.model import Model
from emgd.models.recipes.default.recipe import DefaultRecipe
from emgd.models.recipes.published.recipe import EnvelopeRecipe, ThumbRecipe, TransientRecipe
from emgd.models.recipes.published.rules import PublishedRule

Recipe = DefaultRecipe | EnvelopeRecipe | ThumbRecipe | TransientRecipe

RECIPES: dict[str, type[Recipe]] = {kind.__struct_config__.tag: kind for kind in get_args(Recipe)}


def make_recipe(name: str = "default", **changes: Any) -> Recipe:
    """The named recipe, with ``changes`` to its settings as ``changed_settings`` takes them."""
    try:
        return msgspec.convert(changed_settings(name, changes), RECIPES[name])
    except msgspec.ValidationError as error:
        raise ModelError(f"the settings of the recipe {name!r} are not valid: {error}") from error


def recipe_of(model: Model) -> Recipe:
    """The recipe that trains a model like this one."""
    settings = model.rule.settings if isinstance(model.rule, PublishedRule) else {}
    return make_recipe(model.recipe, **{k: v for k, v in settings.items() if k != "name"})


def changed_settings(name: str, *layers: Mapping[str, Any]) -> dict[str, Any]:
    """A recipe's settings as plain tables, under each layer of changes in turn. Not yet checked.

    A table changes only the keys that it holds. A part is exchanged by naming another, as
    ``{"classifier": "knn"}`` or ``{"classifier": {"name": "knn", "k": 5}}``; it then has the
    constants of the recipe's paper, if the paper used it.
    """
    if name not in RECIPES:
        raise ModelError(f"there is no recipe {name!r}. Choose from: {', '.join(RECIPES)}")
    settings: dict[str, Any] = msgspec.to_builtins(RECIPES[name]())
    in_paper = {
        part.name: msgspec.to_builtins(part)
        for part in getattr(RECIPES[name], "PAPER_CLASSIFIERS", ())
    }
    for layer in layers:
        for key, value in layer.items():
            present = settings.get(key)
            if isinstance(present, dict) and "name" in present and isinstance(value, str):
                value = {"name": value}
            if isinstance(present, dict) and isinstance(value, dict):
                if value.get("name") not in (None, present.get("name")):
                    present = in_paper.get(str(value["name"]), {})
                value = present | value
            settings[key] = value
    return settings
