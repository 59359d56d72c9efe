"""Training and adapting a model."""

import warnings
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from emgd.models.errors import ModelError, ModelWarning, list_a_few
from emgd.models.labelled import IGNORE, Floats, LabelledSignal
from emgd.models.model import Model
from emgd.models.recipes.catalog import Recipe, make_recipe, recipe_of
from emgd.models.recipes.default.recipe import DefaultRecipe
from emgd.models.recipes.default.wake_fitting import WakeTraining
from emgd.models.recipes.training_set import (
    FLAT,
    TrainingSet,
    check_alike,
    faulty_channels,
    gather,
    moving_channels,
)
from emgd.models.signal.kind import SignalKind
from emgd.models.signal.scale import Scale, ScaleWatch, amplitudes, learn_scale

_MOST_GESTURES_LISTED = 20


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

    ``channels`` count from 1; by default, all that are neither flat nor at the rail.
    ``kind`` and ``mains_hz`` are told from the recordings unless given. ``one_gesture`` allows a
    model that tells only one gesture from rest. ``wake`` names the gesture that
    toggles the lock.
    """
    if isinstance(recipe, str):
        recipe = make_recipe(recipe)
    if one_gesture and not isinstance(recipe, DefaultRecipe):
        raise ModelError("only the default recipe can learn one gesture alone. Drop `recipe`")
    check_alike(signals)
    used = channels or moving_channels(signals, kind)
    training = gather(signals, used, kind, mains_hz, one_gesture or wake is not None)
    if wake is not None:
        _check_wake(training, wake)
    for channel, fault in faulty_channels(signals, training.frontend.kind).items():
        if fault != FLAT and (not channels or channel in channels):
            fate = "but `channels` keeps it" if channels else "so it is left out"
            message = f"channel {channel} {fault}, {fate}. Check its electrode and gain"
            warnings.warn(message, ModelWarning, stacklevel=2)
    model = recipe.fit(training)
    scale = _scale(model, signals, [signal.unit for signal in signals])
    key = None if wake is None else WakeTraining(model, signals).fit(wake)[0]
    return replace(model, scale=scale, wake=key)


def wake_warning(model: Model, signals: Sequence[LabelledSignal]) -> str | None:
    """A sentence if the wake gesture is too like another movement in the training ``signals``."""
    if model.wake is None:
        return None
    return WakeTraining(model, signals).warning(model.wake.gesture, model.gestures)


def adapt(model: Model, signals: Sequence[LabelledSignal]) -> Model:
    """Refit to today's electrode position, from one repetition or more of each gesture.

    Or, if the recordings hold only ``ignore``, teach the model to give no event for that.
    """
    for signal in signals:
        model.frontend.check_fits(signal.name, signal.rate_hz, signal.n_channels)
    check_alike(signals)
    is_ignore_only = {label.name for signal in signals for label in signal.labels} == {IGNORE}
    today = TrainingSet(signals, model.gestures, model.frontend)
    if not is_ignore_only:
        today = _todays_gestures(model, signals)
    for channel, fault in faulty_channels(signals, model.frontend.kind).items():
        if channel in model.frontend.channels and not (is_ignore_only and fault == FLAT):
            raise ModelError(
                f"{today.names}: channel {channel} {fault}, and the model uses it. Check its lead "
                "and record again, or train a new model"
            )
    units = [signal.unit for signal in signals]
    if model.scale:
        watch = ScaleWatch(model.scale, max(units))
        for window in _amplitudes(model, signals):
            watch.step(window)
        watch.report(today.names)

    if model.recipe == "default":
        from emgd.models.recipes.default.training import adapt_model  # scikit-learn loads slowly

        adapted = adapt_model(model, today)
    elif is_ignore_only:
        raise ModelError(
            f"{today.names}: there is only movement to ignore, which the {model.recipe} recipe "
            "cannot learn. Add a repetition of each gesture, or train with the default recipe"
        )
    else:
        adapted = recipe_of(model).fit(today)
    scale = model.scale
    if not is_ignore_only:
        units = units if any(units) or not scale else [scale.unit]
        scale = _scale(adapted, signals, units)
    key = model.wake and WakeTraining(adapted, signals, model.wake).fit(model.wake.gesture)[0]
    return replace(adapted, scale=scale, wake=key)


def _todays_gestures(model: Model, signals: Sequence[LabelledSignal]) -> TrainingSet:
    old = model.frontend
    today = gather(signals, old.channels, old.kind, old.mains_hz or None, one_gesture=True)
    if unknown := sorted(set(today.gestures) - set(model.gestures)):
        raise ModelError(
            f"{today.names}: the model has no gesture {unknown[0]!r}, only "
            f"{_listed(model.gestures)}. Rename it, or train a new model"
        )
    if absent := [name for name in model.gestures if name not in today.gestures]:
        raise ModelError(
            f"{today.names}: there is no repetition of {_listed(absent)}. Adapting needs one of "
            "each of the model's gestures"
        )
    stillness = today.frontend.stillness.or_longer(old.stillness).capped(old.kind)
    return TrainingSet(signals, model.gestures, replace(today.frontend, stillness=stillness))


def _check_wake(training: TrainingSet, wake: str) -> None:
    if wake not in training.gestures:
        raise ModelError(
            f"`wake` is {wake!r}, but no such gesture is labelled in {training.names}. "
            f"Choose from: {_listed(training.gestures)}"
        )
    if len(training.gestures) == 1:
        raise ModelError(
            f"`wake` is {wake!r}, the only gesture in {training.names}, so there would be nothing "
            "to unlock. Add recordings of another gesture, or drop `wake`"
        )


def _scale(model: Model, signals: Sequence[LabelledSignal], units: Sequence[str]) -> Scale | None:
    """A scale is told by rest, so there is none if the labels cover all of every recording."""
    if all(sum(label.duration_s for label in s.labels) > 0.99 * s.duration_s for s in signals):
        return None
    return learn_scale(_amplitudes(model, signals), units)


def _amplitudes(model: Model, signals: Sequence[LabelledSignal]) -> Floats:
    """(n_windows, n_channels) of the recordings as ``model`` filters them."""
    training = TrainingSet(signals, model.gestures, model.frontend)
    windows: list[Floats] = []
    for signal in signals:
        filtered = training.filtered(signal, model.filter_sections)
        windows += (
            amplitudes(filtered[slice(*span)], model.rate_hz) for span in signal.unbroken_spans()
        )
    return np.concatenate(windows)


def _listed(gestures: Sequence[str]) -> str:
    return list_a_few(gestures, _MOST_GESTURES_LISTED)
