"""Finds out whether a model can run, before a motor depends on it. It knows no rule's inside."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.recognizer import Recognizer

_MAX_CHANNELS, _MAX_RATE_HZ, _MAX_SECTIONS, _MAX_STEP_S = 1024, 200_000, 1000, 10
_MAX_WINDOW_VALUES = 10_000_000
_MAX_WHOLE_NUMBER = 2**32
_BURSTS_S = (0.3, 0.6, 1.2, 2.4, 4.8)  # one of them is as long as a rule wants its segments
_MAX_BURST_STEPS = 200


def check_model(model: Model) -> None:
    """Raise ``ModelError`` with the first reason why it cannot run."""
    for problem in _problems(model):
        raise ModelError(problem)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            _dry_run(model)
    except Exception as error:  # a rule that is given inconsistent parts may fail in any way
        raise ModelError(f"its parts do not fit together ({error!s:.120})") from error


def _problems(model: Model) -> Iterator[str]:
    """Each check may rely on those before it."""
    frontend, gate, sections = model.frontend, model.gate, model.filter_sections
    if not 1 <= frontend.rate_hz <= _MAX_RATE_HZ:
        yield f"its rate of {frontend.rate_hz:g} Hz is outside 1 to {_MAX_RATE_HZ:,} Hz"
    if not 1 <= frontend.n_channels <= _MAX_CHANNELS:
        yield f"its {frontend.n_channels} channels are outside 1 to {_MAX_CHANNELS:,}"
    used = set(frontend.channels)
    if not 0 < len(frontend.channels) == len(used.intersection(range(1, frontend.n_channels + 1))):
        yield f"the channels in use are not distinct ones from 1 to {frontend.n_channels}"
    names = model.gestures
    if not 0 < len(names) == len({name for name in names if name and name.isprintable()}):
        yield "its gestures lack distinct, printable names"
    if model.wake_gesture not in (None, *names):
        yield "its wake gesture is none of its gestures"
    for field, value in _leaves(model, ""):
        if isinstance(value, np.ndarray) and not np.isfinite(value).all():
            yield f"{field} holds NaN or infinity"
        if isinstance(value, int):
            is_length = field.endswith("_samples")
            highest = _MAX_WINDOW_VALUES // frontend.n_channels if is_length else _MAX_WHOLE_NUMBER
            if not (0 if is_length else -highest) <= value <= highest:
                yield f"{field} is out of range"
    if not 1 <= model.step_samples <= _MAX_STEP_S * frontend.rate_hz:
        yield f"its step is not from one sample to {_MAX_STEP_S} s"
    if gate.window_samples < 1 or min(gate.open_energy, gate.close_energy, frontend.mains_hz) < 0:
        yield "its gate's window or levels, or its mains frequency, are out of range"
    if gate.weights.shape != (len(used),):
        yield "its gate does not have one weight a channel"
    if sections.shape[1:] != (6,) or len(sections) > _MAX_SECTIONS or (sections[:, 3] != 1).any():
        yield "its filter is no list of second-order sections"
    if not ((np.abs(sections[:, 5]) < 1) & (np.abs(sections[:, 4]) < 1 + sections[:, 5])).all():
        yield "its filter is unstable"


def _leaves(value: object, field: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{field}.{key}" if field else key)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item, field)
    else:
        yield field, value


def _dry_run(model: Model) -> None:
    """Noise goes through the recognizer, and then to the rule with the gate held open."""
    random, n_step = np.random.default_rng(0), model.step_samples
    n_used = len(model.frontend.channels)
    weight = float(np.abs(model.gate.weights).sum())
    loud = 10 * math.sqrt(model.gate.open_energy / weight if weight else 0) or 1.0

    recognizer = Recognizer(model)
    recognizer.process(loud * random.normal(size=(3 * n_step, model.n_channels)))
    recognizer.interrupt()

    decider = model.rule.start(0.0, adaptive=True)

    def run(duration_s: float, gains: Floats, is_open: bool) -> None:
        for _ in range(min(math.ceil(duration_s * model.rate_hz / n_step), _MAX_BURST_STEPS)):
            block = gains * random.normal(size=(n_step, n_used))
            decision = decider.step(block, np.full(n_step, is_open), may_learn=True)
            if not 0 <= decision.gesture <= len(model.gestures):
                raise ValueError("its rule knows more gestures than are named")
            if not math.isfinite(decision.confidence + decision.strength):
                raise ValueError("its rule gives no finite confidence")
            if decision.gesture and is_open:
                return

    quiet = np.full(n_used, loud / 20)
    run(1.0, quiet, is_open=False)
    for duration_s in _BURSTS_S:
        run(duration_s, loud * random.lognormal(size=n_used), is_open=True)
        run(0.1, quiet, is_open=False)
