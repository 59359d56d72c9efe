"""Moved to ``emgd.models.recipes.published.predictor``."""

from emgd.models.recipes.published.predictor import FeatureTable as FeatureTable
from emgd.models.recipes.published.predictor import Predictor as Predictor
from emgd.models.recipes.published.predictor import fit_projection as fit_projection
from emgd.models.recipes.published.predictor import gesture_correlations as gesture_correlations
from emgd.models.recipes.published.predictor import standardised as standardised

Examples = FeatureTable
