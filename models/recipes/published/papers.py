"""Moved to ``emgd.models.recipes.published.recipe``."""

from emgd.models.recipes.published.recipe import EnvelopeRecipe as EnvelopeRecipe
from emgd.models.recipes.published.recipe import ThumbRecipe as ThumbRecipe
from emgd.models.recipes.published.recipe import TransientRecipe as TransientRecipe
