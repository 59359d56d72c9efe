"""Trains on what a calibration recorded, judges the model, and puts it into use."""

import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from emgd.daemon.control import NoDaemonError, fetch_model, read_status, take_model
from emgd.daemon.errors import user_message
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.runtime.model_store import store_model
from emgd.daemon.wording import counted
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.text.names import natural_order
from emgd.models.errors import ModelError, list_a_few
from emgd.models.evaluation.held_out import HeldOut, check_held_out, score_model
from emgd.models.model import Model
from emgd.models.model_file import model_from_bytes, save_model
from emgd.models.recipes.options import RecipeOptions
from emgd.models.recipes.training_set import faulty_channels, gesture_names
from emgd.models.training import adapt, train, wake_warning

LEAST_OVERALL_PERCENT = 80.0
LEAST_GESTURE_PERCENT = 60.0
_NICENESS = 10
_UNTESTED = (
    "Everyday movement was skipped, so false starts were not measured, and the model was not "
    "taught to ignore yours. Keep it locked while you do other things."
)


class Job(NamedTuple):
    recordings: tuple[Path, ...]
    options: RecipeOptions
    present: Model | None
    """The model to adapt; None trains a new one."""
    wake: str | None
    caution: float
    live_channels: tuple[int, ...]
    """Those that the last electrode check found alive."""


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
    notes: tuple[str, ...] = ()
    """Warnings that do not keep the model out of use."""


def fit(job: Job) -> Outcome:
    signals, notes = read_signals(job.recordings, ReadOptions()), []
    if job.present:
        model = adapt(job.present, signals)
        held_out = score_model(model, signals, job.caution)
        method = "Scored on the repetitions that it was adapted on; none is left to hold out."
    else:
        recipe, channels, kind, mains_hz = job.options
        # An electrode that was mended between two sittings missed the gestures of the first.
        dead = {channel for signal in signals for channel in faulty_channels([signal], kind)}
        channels = channels or tuple(one for one in job.live_channels if one not in dead)
        model = train(
            signals,
            recipe,
            channels=channels,
            kind=kind,
            mains_hz=mains_hz,
            one_gesture=len(gesture_names(signals)) == 1,
            wake=job.wake,
        )
        held_out = check_held_out(signals, recipe, model.frontend, job.caution, job.wake)
        method = f"Scored at caution {job.caution:g}, by models that had not seen what they scored."
        if held_out.confusion and not held_out.idle_s:
            notes.append(_UNTESTED)
        if warning := wake_warning(model, signals):
            notes.append(f"{user_message(warning)}.")
    path = job.recordings[-1].with_suffix(".emgd")
    save_model(model, path)
    recordings = tuple(map(str, job.recordings))
    return Outcome(
        str(path), recordings, _as_shown(held_out), method, *judge(held_out), tuple(notes)
    )


def judge(held_out: HeldOut) -> tuple[str, tuple[str, ...], bool]:
    """The headline, the weak gestures, and whether the model may go into use unasked."""
    confusion = held_out.confusion
    if confusion is None:
        return f"The model could not be checked: {user_message(held_out.reason)}", (), False
    weak = tuple(name for name, score in held_out.accuracy.items() if score < LEAST_GESTURE_PERCENT)
    is_accurate = not weak and confusion.accuracy >= LEAST_OVERALL_PERCENT
    is_good = is_accurate and not held_out.n_false_starts
    n_right = sum(row[index] for index, row in enumerate(confusion.counts))
    verdict = "Calibrated" if is_good else "Not good enough"
    headline = f"{verdict}: {n_right} of {confusion.total} repetitions recognized"
    if held_out.idle_s:
        false_starts = counted(held_out.n_false_starts, "false start")
        headline += f", {false_starts} in {held_out.idle_s:.0f} s of everyday movement"
    return headline, weak, is_good


def _as_shown(held_out: HeldOut) -> HeldOut:
    """With numbered gestures in order, and flags in the advice."""
    troubles = {
        kind: tuple(replace(x, advice=user_message(x.advice)) for x in getattr(held_out, kind))
        for kind in ("confused", "missed", "firing")
    }
    confusion = held_out.confusion and held_out.confusion.sorted_by(natural_order)
    return replace(held_out, confusion=confusion, **troubles)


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
    return Handover(False, f"The new model is not in use: {risk(outcome)}.", outcome.model)


def risk(outcome: Outcome) -> str:
    """Why a model that is not good should stay out of use."""
    if firing := [trouble.gestures[0] for trouble in outcome.held_out.firing]:
        return f"{list_a_few(firing)} would fire while you do other things"
    return "it would often move a device wrongly, or not at all"


def hand_to_daemon(outcome: Outcome, name: str) -> Handover:
    try:
        taken = take_model(outcome.model, name)
    except (ModelError, NoDaemonError) as error:
        message = f"The new model is saved, but not in use: {user_message(error)}."
        return Handover(False, message, outcome.model)
    message = "The daemon now uses the new model."
    with suppress(NoDaemonError):
        if (status := read_status(name)).locked:
            wake = status.model and status.model.wake_gesture
            message += f" It is locked until you {f'make {wake}' if wake else 'unlock it'}."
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
