"""LibEMG on a protocol, scored like emgd.

It classifies windows of 200 ms every 50 ms, and its changes of class are read as events. Every
combination of features, classifier, rejection and majority vote is scored. The best ones are
picked on the test files themselves, which favours LibEMG.
"""

import itertools
import json
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, iirnotch, lfilter, sosfilt, tf2sos

from benchmarks.peer import run_worker
from benchmarks.protocols import Case, read_signals
from emgd.models import Event, LabelledSignal
from emgd.models.evaluation.events import (
    EventTally,
    event_figures,
    muscle_spans_s,
    score_daily_life,
    score_events,
)
from emgd.models.labelled import Floats
from emgd.models.repetitions import gesture_labels
from emgd.models.signal.kind import SignalKind, detect_kind

RESULTS_PATH = Path(__file__).with_name("results.json")
QUICK_MS = 300

_WINDOW_S, _STEP_S = 0.2, 0.05
_MODELS = {  # (group of features, classifier), in LibEMG's names
    "raw": [*((group, "LDA") for group in ("HTD", "LS4", "TDPSD", "TDAR", "MSWT")), ("HTD", "RF")],
    "envelope": [("HTD", "LDA"), ("HTD", "RF"), ("HTD", "QDA"), ("LS4", "LDA")],
}
_Rejected = Literal["rest", "hold"]
_REJECTIONS: list[tuple[float, _Rejected]] = [
    *((0.0, "rest"), (0.9, "rest")),
    *((0.9, "hold"), (0.99, "hold"), (0.9999, "hold")),
]
_VOTES = (1, 3, 5, 9, 15, 21)


class PeerSetting(msgspec.Struct, frozen=True, omit_defaults=True):
    features: str
    classifier: str
    threshold: float
    """The probability below which a window is rejected."""
    rejected: _Rejected
    """A rejected window counts as rest, or holds the last accepted class."""
    n_votes: int
    adapt_files_only: bool = False


USUAL = PeerSetting("HTD", "LDA", 0.9, "rest", 5)


class PeerScore(msgspec.Struct, frozen=True, omit_defaults=True):
    """The fields of ``EventFigures``, as far as they are known, and the setting that gave them."""

    f1: float
    delay_ms: int | None
    stray_per_min: float | None = None
    held: float | None = None
    release_ms: int | None = None
    false_per_h: float | None = None
    setting: PeerSetting | None = None


class PeerResult(msgspec.Struct, frozen=True, omit_defaults=True):
    version: str
    wearers: list[str]
    best: PeerScore
    quick: PeerScore | None = None
    """The best within ``QUICK_MS``, or else the quickest."""
    usual: PeerScore | None = None


def load_results(path: Path) -> dict[str, PeerResult]:
    """By protocol; empty if there is no file."""
    return (
        msgspec.json.decode(path.read_bytes(), type=dict[str, PeerResult]) if path.exists() else {}
    )


def save_results(results: dict[str, PeerResult], path: Path) -> None:
    """One protocol a line, so that a change shows which were measured again."""
    lines = (f" {json.dumps(k)}: {json.dumps(msgspec.to_builtins(v))}" for k, v in results.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


class _Job(NamedTuple):
    folder: Path
    case: Case
    adapt_files_only: bool
    kind: SignalKind
    classes: list[str]


def measure(cases: Sequence[Case], environment: Path) -> PeerResult:
    tallies: dict[PeerSetting, list[EventTally]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            _write_job(Path(tempfile.mkdtemp(dir=folder)), case, adapt_files_only)
            for case in cases
            for adapt_files_only in ((False, True) if case.adapt else (False,))
        ]
        version = run_worker(environment, "accuracy_worker.py", *(job.folder for job in jobs))
        for job in jobs:
            for setting, tally in _score_job(job):
                tallies[setting].append(tally)
    scores = [
        PeerScore(**msgspec.structs.asdict(event_figures(wearers)), setting=setting)
        for setting, wearers in tallies.items()
        if len(wearers) == len(cases)
    ]
    quick = [score for score in scores if _delay_ms(score) <= QUICK_MS]
    return PeerResult(
        version,
        [case.wearer for case in cases],
        best=max(scores, key=lambda score: score.f1),
        quick=max(quick, key=lambda score: score.f1) if quick else min(scores, key=_delay_ms),
        usual=next(score for score in scores if score.setting == USUAL),
    )


def _delay_ms(score: PeerScore) -> float:
    return math.inf if score.delay_ms is None else score.delay_ms


def _write_job(folder: Path, case: Case, adapt_files_only: bool) -> _Job:
    training = read_signals(case.adapt if adapt_files_only else case.train + case.adapt)
    kind, rate_hz = detect_kind(training), training[0].rate_hz
    classes = ["rest", *sorted({label.name for one in training for label in gesture_labels(one)})]
    signals = training + read_signals(case.test + case.idle)
    np.savez(folder / "signals.npz", *(_filtered(signal, kind) for signal in signals))
    targets = np.concatenate([window_classes(signal, kind, classes) for signal in training])
    np.save(folder / "classes.npy", targets)
    job = {
        "window": int(_WINDOW_S * rate_hz),
        "step": int(_STEP_S * rate_hz),
        "models": _MODELS[kind],
        "n_training": len(training),
        "n_classes": len(classes),
    }
    (folder / "job.json").write_text(json.dumps(job))
    return _Job(folder, case, adapt_files_only, kind, classes)


def _filtered(signal: LabelledSignal, kind: SignalKind) -> Floats:
    """Raw EMG from 1 kHz up gets a band-pass and a notch. Slower devices filter by themselves."""
    if kind == "envelope" or signal.rate_hz < 1000:
        return signal.samples
    band_pass = butter(4, [20, 450], "band", fs=signal.rate_hz, output="sos")
    sections = np.vstack([band_pass, tf2sos(*iirnotch(60, 30, signal.rate_hz))])
    return np.asarray(sosfilt(sections, signal.samples - signal.samples[0], axis=0))


def _window_stops(signal: LabelledSignal) -> NDArray[np.int64]:
    n_window, n_step = int(_WINDOW_S * signal.rate_hz), int(_STEP_S * signal.rate_hz)
    return np.arange(n_window, len(signal.samples) + 1, n_step)


def window_classes(
    signal: LabelledSignal, kind: SignalKind, classes: list[str]
) -> NDArray[np.int64]:
    """Each window's class: a gesture where the muscles work, 0 well away from any, -1 between."""
    stops_s, labels = _window_stops(signal) / signal.rate_hz, gesture_labels(signal)
    targets = np.zeros(len(stops_s), np.int64)
    for label in labels:
        targets[(stops_s > label.onset_s - 0.5) & (stops_s < label.end_s + 0.7)] = -1
    for label, (onset_s, offset_s) in zip(labels, muscle_spans_s(signal, kind), strict=True):
        targets[(stops_s >= onset_s + _WINDOW_S / 2) & (stops_s <= offset_s)] = classes.index(
            label.name
        )
    return targets


def decide(probabilities: Floats, setting: PeerSetting) -> NDArray[np.int64]:
    """From (n_windows, n_classes) to each window's class, after rejection and the vote."""
    likeliest, is_sure = probabilities.argmax(1), probabilities.max(1) >= setting.threshold
    if setting.rejected == "hold":
        ballots = likeliest[np.maximum.accumulate(np.where(is_sure, np.arange(len(is_sure)), 0))]
    else:
        ballots = np.where(is_sure, likeliest, 0)
    counts = lfilter(np.ones(setting.n_votes), 1, np.eye(probabilities.shape[1])[ballots], axis=0)
    return np.asarray(counts.round().argmax(1))


def _events(
    signal: LabelledSignal, decisions: NDArray[np.int64], classes: list[str]
) -> list[Event]:
    """A start at each change to a gesture, which ends the one before, and an end at rest."""
    changes = np.flatnonzero(np.diff(decisions, prepend=0))
    return [
        Event("start" if decision else "end", classes[decision], stop, stop, 1.0)
        for decision, stop in zip(
            decisions[changes].tolist(), _window_stops(signal)[changes].tolist(), strict=True
        )
    ]


def _score_job(job: _Job) -> Iterator[tuple[PeerSetting, EventTally]]:
    signals = read_signals(job.case.test + job.case.idle)
    muscles_s = [muscle_spans_s(signal, job.kind) for signal in signals]
    with np.load(job.folder / "probabilities.npz") as file:
        probabilities = dict(file)
    for model, rejection, n_votes in itertools.product(_MODELS[job.kind], _REJECTIONS, _VOTES):
        setting, tally = (
            PeerSetting(*model, *rejection, n_votes, job.adapt_files_only),
            EventTally(),
        )
        for index, signal in enumerate(signals):
            decisions = decide(
                probabilities[f"{setting.features} {setting.classifier} {index}"], setting
            )
            events = _events(signal, decisions, job.classes)
            if index < len(job.case.test):
                tally += score_events(signal, events, job.kind, muscles_s=muscles_s[index])
            else:
                tally += score_daily_life(signal, events)
        yield setting, tally
