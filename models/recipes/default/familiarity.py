"""How unlike a trained gesture a pattern is."""

import msgspec
import numpy as np

from emgd.models.labelled import Floats


class Familiarity(msgspec.Struct, frozen=True, eq=False):
    """Squared Mahalanobis distances to prototypes, each over the distance that is usual for it."""

    whitening: Floats
    """(n_features, n_features)"""
    prototypes: Floats
    """(n_gestures, n_each, n_features), whitened."""
    usual: Floats
    """(n_gestures, n_each)"""

    def strangeness(self, features: Floats, gesture: int) -> float:
        """About 1 if (n_features,) is ``gesture``, counted from 1, as it was trained; else more."""
        apart = self.prototypes[gesture - 1] - features @ self.whitening
        return float((np.vecdot(apart, apart) / self.usual[gesture - 1]).min())
