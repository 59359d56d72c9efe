"""The default recipe."""

from typing import Annotated

import msgspec

from emgd.models.model import Model
from emgd.models.recipes.training_set import TrainingSet


class DefaultRecipe(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="name", tag="default"
):
    """Follows each gesture from its onset to its release."""

    turn: Annotated[float, msgspec.Meta(ge=0, le=2)] = 0.8
    """How far a ring may sit turned another day, in electrodes; 0 if they form no ring."""

    def fit(self, training: TrainingSet) -> Model:
        from emgd.models.recipes.default.training import fit_model  # scikit-learn loads slowly

        return fit_model(training, self.turn)
