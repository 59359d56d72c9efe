"""What samples mean: filters, segmenters, features, classifiers and the recognizer.

The names here are public. They load on first use, so that ``emgd --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emgd.models.errors import ModelError, ModelWarning
    from emgd.models.evaluation.evaluate import evaluate
    from emgd.models.evaluation.splits import split
    from emgd.models.labelled import Label, LabelledSignal
    from emgd.models.model import Model
    from emgd.models.model_file import load_model, save_model
    from emgd.models.recipes.catalog import make_recipe
    from emgd.models.recognizer import Event, Recognizer, replay
    from emgd.models.training import adapt, train

__all__ = [
    "Event",
    "Label",
    "LabelledSignal",
    "Model",
    "ModelError",
    "ModelWarning",
    "Recognizer",
    "adapt",
    "evaluate",
    "load_model",
    "make_recipe",
    "replay",
    "save_model",
    "split",
    "train",
]

_MODULES = {
    "Event": "recognizer",
    "Label": "labelled",
    "LabelledSignal": "labelled",
    "Model": "model",
    "ModelError": "errors",
    "ModelWarning": "errors",
    "Recognizer": "recognizer",
    "adapt": "training",
    "evaluate": "evaluation.evaluate",
    "load_model": "model_file",
    "make_recipe": "recipes.catalog",
    "replay": "recognizer",
    "save_model": "model_file",
    "split": "evaluation.splits",
    "train": "training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
