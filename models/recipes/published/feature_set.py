"""Moved to ``emgd.models.recipes.published.features``."""

from emgd.models.recipes.published.features import Column as Column
from emgd.models.recipes.published.features import FeatureSet as FeatureSet
