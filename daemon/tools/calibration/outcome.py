"""Trains on what a calibration recorded, judges the model, and puts it into use."""

import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import msgspec

from emgd.daemon.control import NoDaemonError, fetch_model, take_model
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.runtime.model_store import store_model
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.errors import ModelError
from emgd.models.evaluation.held_out import HeldOut, check_held_out, score_model
from emgd.models.model import Model
from emgd.models.model_file import model_from_bytes, save_model
from emgd.models.recipes.options import RecipeOptions
from emgd.models.training import adapt, train

LEAST_OVERALL_PERCENT = 80.0
LEAST_GESTURE_PERCENT = 60.0
_NICENESS = 10


class Job(NamedTuple):
    recordings: tuple[Path, ...]
    options: RecipeOptions
    present: Model | None
    """The model to adapt; None trains a new one."""


class Outcome(msgspec.Struct, frozen=True):
    """A trained model, saved beside its recording but not yet in use."""

    model: str
    recordings: tuple[str, ...]
    held_out: HeldOut
    method: str
    """How the scores were got."""
    headline: str
    weak: tuple[str, ...]
    """Gestures that scored too low."""
    is_good: bool


def fit(job: Job) -> Outcome:
    signals = read_signals(job.recordings, ReadOptions())
    if job.present:
        model = adapt(job.present, signals)
        held_out = score_model(model, signals)
        method = "Scored on the repetitions that it was adapted on; none is left to hold out."
    else:
        recipe, channels, kind, mains_hz = job.options
        model = train(signals, recipe, channels=channels, kind=kind, mains_hz=mains_hz)
        held_out = check_held_out(signals, recipe, model.frontend)
        method = "Each repetition was scored by a model that had not seen it."
    path = job.recordings[-1].with_suffix(".emgd")
    save_model(model, path)
    recordings = tuple(map(str, job.recordings))
    return Outcome(str(path), recordings, held_out, method, *judge(held_out))


def judge(held_out: HeldOut) -> tuple[str, tuple[str, ...], bool]:
    """The headline, the weak gestures, and whether the model may go into use unasked."""
    confusion = held_out.confusion
    if confusion is None:
        return f"The model could not be checked: {held_out.reason}", (), False
    weak = tuple(name for name, score in held_out.accuracy.items() if score < LEAST_GESTURE_PERCENT)
    is_good = not weak and confusion.accuracy >= LEAST_OVERALL_PERCENT
    n_right = sum(row[index] for index, row in enumerate(confusion.counts))
    verdict = "Calibrated" if is_good else "Not good enough"
    return f"{verdict}: {n_right} of {confusion.total} repetitions recognized", weak, is_good


def fit_apart(job: Job) -> Outcome:
    """``fit`` in a process of low priority, so that it holds up neither a page nor the daemon."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, os.nice, (_NICENESS,)) as pool:
        try:
            pool.submit(signal.signal, signal.SIGINT, signal.SIG_DFL)  # Ctrl-C, with no traceback
            return pool.submit(fit, job).result()
        except BrokenExecutor as error:
            raise ModelError("training was cut short, perhaps for want of memory") from error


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
