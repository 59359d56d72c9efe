"""What samples mean: filters, segmenters, features, classifiers and the recognizer.

The names here are public. They load on first use, so that ``emgd --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emgd.models.errors import ModelError as ModelError
    from emgd.models.evaluation.evaluate import evaluate as evaluate
    from emgd.models.evaluation.splits import split as split
    from emgd.models.labelled import Label as Label
    from emgd.models.labelled import LabelledSignal as LabelledSignal
    from emgd.models.model import Model as Model
    from emgd.models.model_file import load_model as load_model
    from emgd.models.model_file import save_model as save_model
    from emgd.models.recipes.catalog import make_recipe as make_recipe
    from emgd.models.recognizer import Event as Event
    from emgd.models.recognizer import Recognizer as Recognizer
    from emgd.models.recognizer import replay as replay
    from emgd.models.training import adapt as adapt
    from emgd.models.training import train as train

_MODULES = {
    "Event": "recognizer",
    "Label": "labelled",
    "LabelledSignal": "labelled",
    "Model": "model",
    "ModelError": "errors",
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
