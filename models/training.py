"""Training and adapting a model."""

from collections.abc import Sequence

from msgspec.structs import replace

from emgd.models.errors import ModelError
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Model
from emgd.models.recipes.catalog import Recipe, make_recipe, recipe_of
from emgd.models.recipes.default.recipe import DefaultRecipe
from emgd.models.recipes.default.rule import TrackingRule
from emgd.models.recipes.default.wake import WakeTemplates
from emgd.models.recipes.training_set import TrainingSet, check_alike, gather, moving_channels
from emgd.models.signal.kind import SignalKind


def train(
    signals: Sequence[LabelledSignal],
    recipe: Recipe | str = "default",
    *,
    channels: Sequence[int] | None = None,
    kind: SignalKind | None = None,
    mains_hz: float | None = None,
    one_gesture: bool = False,
    wake: str | None = None,
) -> Model:
    """Train on labelled recordings.

    ``channels`` count from 1; by default, all that are not flat throughout. ``kind`` and
    ``mains_hz`` are told from the recordings unless given. ``one_gesture`` allows a model that
    tells only one gesture from rest. ``wake`` names the gesture that toggles the lock.
    """
    if isinstance(recipe, str):
        recipe = make_recipe(recipe)
    if one_gesture and not isinstance(recipe, DefaultRecipe):
        raise ModelError("only the default recipe can learn one gesture alone. Drop `recipe`")
    check_alike(signals)
    used = channels or moving_channels(signals)
    training = gather(signals, used, kind, mains_hz, one_gesture or wake is not None)
    if wake is not None:
        _check_wake(training, wake)
    return _with_wake(recipe.fit(training), wake)


def _check_wake(training: TrainingSet, wake: str) -> None:
    if wake not in training.gestures:
        raise ModelError(
            f"`wake` is {wake!r}, but no such gesture is labelled in {training.names}. "
            f"Choose from: {', '.join(training.gestures)}"
        )
    if len(training.gestures) == 1:
        raise ModelError(
            f"`wake` is {wake!r}, the only gesture in {training.names}, so there would be nothing "
            "to unlock. Add recordings of another gesture, or drop `wake`"
        )


def _with_wake(model: Model, wake: str | None) -> Model:
    return model if wake is None else replace(model, wake=WakeTemplates(wake))


def adapt(model: Model, signals: Sequence[LabelledSignal]) -> Model:
    """Refit to today's electrode position, from one repetition or more of each gesture."""
    frontend = model.frontend
    for signal in signals:
        frontend.check_fits(signal.name, signal.rate_hz, signal.n_channels)
    today = gather(signals, frontend.channels, frontend.kind, frontend.mains_hz or None, True)
    if unknown := sorted(set(today.gestures) - set(model.gestures)):
        raise ModelError(
            f"{today.names}: the model has no gesture {unknown[0]!r}, only "
            f"{', '.join(model.gestures)}. Rename it, or train a new model"
        )
    if absent := sorted(set(model.gestures) - set(today.gestures)):
        raise ModelError(
            f"{today.names}: there is no repetition of {', '.join(absent)}. Adapting needs one of "
            "each of the model's gestures"
        )
    if flat := sorted(set(frontend.channels) - set(moving_channels(signals))):
        raise ModelError(
            f"{today.names}: channel {flat[0]} is flat, and the model uses it. Check its lead and "
            "record again, or train a new model"
        )
    # A short recording shows too little of how still a living channel can be.
    stillness = frontend.stillness.or_longer(today.frontend.stillness)
    today = TrainingSet(signals, model.gestures, replace(today.frontend, stillness=stillness))
    if not isinstance(model.rule, TrackingRule):
        return _with_wake(recipe_of(model).fit(today), model.wake_gesture)

    from emgd.models.recipes.default.training import fit_model  # scikit-learn loads slowly

    return _with_wake(fit_model(today, model.rule.turn, old=model.rule), model.wake_gesture)
