"""Protocols say who trains and tests on which recordings. This scores emgd on them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.drivers import read_recording
from emgd.models import LabelledSignal, Model, adapt, replay, train
from emgd.models.evaluation.events import (
    EventTally,
    muscle_spans_s,
    score_daily_life,
    score_events,
    score_toggles,
)

_GAP_MARGIN_S = 0.5  # on either side of a repetition that is left out of training
_LEAD_IN_S = 3.0  # replayed before a lone repetition, so that the recognizer meets it as if live


class Case(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One wearer's files in a protocol."""

    train: list[Path]
    test: list[Path]
    wearer: str = ""
    adapt: list[Path] = []
    idle: list[Path] = []
    """Daily life, in which every start is false."""
    wake: str | None = None
    """The wake gesture. If there is one, only the lock is scored."""
    options: list[Literal["--one-gesture"]] = []


def read_protocols(folder: Path) -> dict[str, list[Case]]:
    """The cases of each protocol in ``folder/protocols.json``, whose paths start at ``folder``."""
    return msgspec.json.decode(
        (folder / "protocols.json").read_bytes(),
        type=dict[str, list[Case]],
        dec_hook=lambda _, name: folder / name,
    )


def read_signals(paths: Sequence[Path]) -> list[LabelledSignal]:
    return [LabelledSignal.of(read_recording(path), str(path)) for path in paths]


def fit(case: Case) -> Model:
    one_gesture = "--one-gesture" in case.options
    model = train(read_signals(case.train), one_gesture=one_gesture, wake=case.wake)
    return adapt(model, read_signals(case.adapt)) if case.adapt else model


def score_case(case: Case, cautions: Sequence[float]) -> list[EventTally]:
    """A tally for each caution, from one model."""
    model = fit(case)
    kind, tallies = model.frontend.kind, [EventTally() for _ in cautions]
    for path in case.test + case.idle:
        (signal,) = read_signals([path])
        is_idle = path in case.idle
        muscles_s = muscle_spans_s(signal, kind)
        unlabelled = replace(signal, labels=())
        for index, caution in enumerate(cautions):
            events = replay(model, unlabelled, caution)
            if case.wake:
                tally = score_toggles(unlabelled if is_idle else signal, events, kind, case.wake)
            elif is_idle:
                tally = score_daily_life(signal, events)
            else:
                tally = score_events(signal, events, kind, muscles_s=muscles_s)
            tallies[index] += tally
    return tallies


def reject_untrained(case: Case, cautions: Sequence[float]) -> NDArray[np.bool_]:
    """Leave each gesture out of training in turn, and replay its test repetitions.

    Gives (n_repetitions, n_cautions): whether no gesture started within the repetition's label.
    """
    training, tests = read_signals(case.train), read_signals(case.test)
    rejected = []
    for gesture in sorted({label.name for signal in training for label in signal.labels}):
        model = train([_without(signal, gesture) for signal in training])
        for signal in tests:
            for label in (one for one in signal.labels if one.name == gesture):
                first, onset, stop = (
                    max(round(time_s * signal.rate_hz), 0)
                    for time_s in (label.onset_s - _LEAD_IN_S, label.onset_s, label.end_s)
                )
                piece = LabelledSignal(signal.samples[first:stop], signal.rate_hz)
                runs = (replay(model, piece, caution) for caution in cautions)
                rejected.append(
                    [
                        not any(e.kind == "start" and first + e.sample >= onset for e in events)
                        for events in runs
                    ]
                )
    return np.array(rejected, bool).reshape(-1, len(cautions))


def _without(signal: LabelledSignal, gesture: str) -> LabelledSignal:
    """Its repetitions become gaps: left in without labels, they would be learned as rest."""
    left = [label for label in signal.labels if label.name == gesture]
    gaps = tuple((one.onset_s - _GAP_MARGIN_S, one.duration_s + 2 * _GAP_MARGIN_S) for one in left)
    return replace(signal, labels=tuple(one for one in signal.labels if one not in left), gaps=gaps)
