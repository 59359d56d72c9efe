"""How unlike every trained gesture a pattern is."""

import msgspec
import numpy as np

from emgd.models.labelled import Floats


class Familiarity(msgspec.Struct, frozen=True, eq=False):
    """Squared Mahalanobis distances to prototypes, each over the distance that is usual for it."""

    whitening: Floats
    """(n_features, n_features)"""
    prototypes: Floats
    """(n_prototypes, n_features), whitened."""
    usual: Floats
    """(n_prototypes,)"""

    def strangeness(self, features: Floats) -> float:
        """Of (n_features,): about 1 for a gesture as it was trained, and more for anything else."""
        apart = self.prototypes - features @ self.whitening
        return float((np.vecdot(apart, apart) / self.usual).min())
