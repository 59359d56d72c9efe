"""Moved to ``emgd.models.signal.imputation``."""

from emgd.models.signal.imputation import Imputation as Imputation
from emgd.models.signal.imputation import fit_imputation as fit_imputation

StandIns, fit_stand_ins = Imputation, fit_imputation
