"""Moved to ``emgd.models.recipes.published.segmenters``."""

from emgd.models.recipes.published.segmenters import Filtered as Filtered
from emgd.models.recipes.published.segmenters import Runs as Runs
from emgd.models.recipes.published.segmenters import open_runs as open_runs
