"""Moved to ``emgd.models.recipes.published.recipe``."""

from emgd.models.recipes.published.recipe import Cut as Cut
from emgd.models.recipes.published.recipe import describe as describe
