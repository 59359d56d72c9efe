"""Puts a new model into use and keeps the one before."""

from pathlib import Path

import msgspec

from emgd.daemon.control import NoDaemonError, fetch_model, take_model
from emgd.daemon.runtime.model_store import store_model
from emgd.daemon.tools.calibration.fitting import Outcome
from emgd.models.errors import ModelError
from emgd.models.model import Model
from emgd.models.model_file import model_from_bytes


class Handover(msgspec.Struct, frozen=True):
    """What became of a new model."""

    is_in_use: bool
    message: str
    model: str
    previous: str | None = None


def withhold(outcome: Outcome) -> Handover:
    message = "The new model is not in use: it would often move a device wrongly, or not at all."
    return Handover(False, message, outcome.model)


def hand_to_daemon(outcome: Outcome, name: str) -> Handover:
    try:
        taken = take_model(outcome.model, name)
    except (ModelError, NoDaemonError) as error:
        return Handover(False, f"The new model is saved, but not in use: {error}.", outcome.model)
    message = "The daemon now uses the new model."
    if taken.warning:
        message += f" Note: {taken.warning}."
    return Handover(True, message, taken.path or outcome.model, taken.previous_path)


def store(outcome: Outcome, path: Path) -> Handover:
    taken = store_model(Path(outcome.model).read_bytes(), path)
    if taken.path is None:
        return Handover(
            False, f"Cannot write {path}. Copy the model there yourself.", outcome.model
        )
    return Handover(True, "The new model is stored.", taken.path, taken.previous_path)


def model_of_daemon(name: str) -> Model:
    return model_from_bytes(fetch_model(name), f"the model of the daemon {name}")
