"""Moved to ``emgd.models.recipes.published.rules``."""

from emgd.models.recipes.published.rules import PublishedRule as PublishedRule
