"""The reports of ``emgd evaluate``: of a recipe over folds, and of a model that exists."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from emgd.daemon.tools.reports.content import (
    Headline,
    Picture,
    Report,
    Table,
    divided_note,
    number,
    provenance,
    rounded,
)
from emgd.daemon.tools.reports.held_out import confusion_table
from emgd.daemon.wording import counted
from emgd.drivers.text.names import natural_order
from emgd.models.evaluation.channels import listed
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.diagnostics import Trace, trace_fold, trace_from, view_features
from emgd.models.evaluation.evaluate import Evaluation, Setup
from emgd.models.evaluation.events import EventTally, event_figures
from emgd.models.evaluation.scoring import ModelScore, TrialScore
from emgd.models.evaluation.splits import Fold, SplitKind

if TYPE_CHECKING:
    from emgd.daemon.tools.reports.figures import GestureStyles

_MOST_FILE_ROWS = 20  # the JSON has them all
_SPLITS = {
    "repetition": "by repetition, within each session of each wearer",
    "session": "that each leave out one session of a wearer",
    "subject": "that each leave out one wearer",
}


def evaluation_report(
    evaluation: Evaluation, folds: Sequence[Fold], kind: SplitKind | None, setup: Setup
) -> Report:
    """``kind`` is None where the user named the test files."""
    data = _data(evaluation, folds, kind, setup)
    confusion = evaluation.confusion.sorted_by(natural_order)
    events, unit = evaluation.events, evaluation.unit
    if kind is None:
        how = (
            f"Trained on {counted(len(folds[0].train), 'file')}, and tested on "
            f"{counted(len(folds[0].test), 'other')}"
        )
    else:
        how = f"{counted(len(data['files']), 'file')} in {len(folds)} folds {_SPLITS[kind]}"
    channels = f"with channels {listed(setup.channels)}, " if setup.channels else ""
    tables = _gesture_tables(confusion, unit)
    if events.false_per_h is not None:
        tally = sum((fold.tally for fold in evaluation.folds), EventTally())
        data |= _false_starts_data(Counter(tally.false_starts), tally.idle_s, confusion.gestures)
        tables.append(_false_starts_table(data))
    divided = sorted({name for fold in folds for name in fold.divided})
    return Report(
        f"Evaluation of the {data['recipe']} recipe",
        f"{how}, {channels}at caution {evaluation.caution:g}. {divided_note(divided)}".strip(),
        [*tables, *([_folds_table(data)] if len(folds) > 1 else [])],
        data,
        _headlines(data, confusion),
        pictures=partial(_recipe_pictures, evaluation, confusion, folds[0], setup),
    )


def model_report(score: ModelScore, model_name: str) -> Report:
    """Of a model that exists. Figures with nothing to measure are None, and are not shown."""
    model, confusion = score.model, score.confusion.sorted_by(natural_order)
    tally, wake = score.gestures, model.wake_gesture
    starters = [name for name in sorted(model.gestures, key=natural_order) if name != wake]
    data = {
        "model": model_name,
        **_confusion_data(confusion, "repetition"),
        **_event_data(tally),
        **_false_starts_data(Counter(tally.false_starts), tally.idle_s, starters),
        "wake": _wake_data(score) if wake else None,
        "recordings": [
            {"name": trial.signal.name, **_event_data(trial.gestures)} for trial in score.trials
        ],
        "caution": score.caution,
        **provenance(model.recipe, (trial.signal.name for trial in score.trials)),
    }
    data["settings"] = {"gestures": model.gestures, "channels": model.frontend.channels}
    held = [counted(confusion.total, "repetition")] if confusion.total else []
    held += [f"{_duration(tally.idle_s)} of daily life"] if tally.idle_s else []
    summary = (
        f"{counted(len(score.trials), 'file')} with {' and '.join(held)}, at caution "
        f"{score.caution:g}. Files that the model was trained on would flatter it."
    )
    headlines = _headlines(data, confusion)
    if wake:
        summary += f" Gestures are scored as if never locked, and {wake} by its toggles."
        headlines += _wake_headlines(data["wake"])
    tables = [_false_starts_table(data)] if tally.idle_s else []
    tables += _gesture_tables(confusion, "repetition") if confusion.total else []
    tables += [_recordings_table(data)] if 1 < len(score.trials) <= _MOST_FILE_ROWS else []
    title, pictures = f"Evaluation of {Path(model_name).name}", partial(_model_pictures, score)
    return Report(title, summary, tables, data, headlines, _conclusion(score), pictures)


def _data(
    evaluation: Evaluation, folds: Sequence[Fold], kind: SplitKind | None, setup: Setup
) -> dict[str, Any]:
    names = [signal.name for fold in folds for signal in fold.train]
    names += [trial.signal.name for fold in folds for trial in fold.test]
    return {
        **_confusion_data(evaluation.confusion.sorted_by(natural_order), evaluation.unit),
        **msgspec.to_builtins(evaluation.events),
        "spread": {name: rounded(one._asdict()) for name, one in evaluation.spread.items()},
        "folds": [
            {
                "name": fold.name,
                "accuracy": rounded(fold.confusion.accuracy),
                **msgspec.to_builtins(event_figures([fold.tally])),
            }
            for fold in evaluation.folds
        ],
        "split": kind or "test",
        "caution": evaluation.caution,
        "channels": setup.channels,
        **provenance(evaluation.recipe, sorted(names) if kind else names),
    }


def _confusion_data(confusion: Confusion, unit: str) -> dict[str, Any]:
    return {
        "accuracy": rounded(confusion.accuracy) if confusion.total else None,
        "counted_by": unit,
        "gestures": {
            name: rounded({"precision": precision, "recall": confusion.recall[name]})
            for name, precision in confusion.precision.items()
        },
        "confusion": msgspec.to_builtins(confusion),
    }


def _event_data(tally: EventTally) -> dict[str, Any]:
    figures: dict[str, Any] = msgspec.to_builtins(event_figures([tally]))
    return figures if tally.answers else figures | {"f1": None, "stray_per_min": None}


def _false_starts_data(
    counts: Counter[str], idle_s: float, gestures: Sequence[str]
) -> dict[str, Any]:
    rates = {
        name: {"count": counts[name], "per_h": _per_hour(counts[name], idle_s)} for name in gestures
    }
    return {"daily_life_s": rounded(idle_s), "false_starts": rates}


def _wake_data(score: ModelScore) -> dict[str, Any]:
    toggles = score.toggles
    n_past_lock = sum(trial.n_past_lock for trial in score.trials)
    return {
        "gesture": score.model.wake_gesture,
        "repetitions": len(toggles.answers),
        "hits": len(toggles.delays_s),
        "f1": _event_data(toggles)["f1"],
        "delay_ms": _event_data(toggles)["delay_ms"],
        "false_toggles": len(toggles.false_starts),
        "false_toggles_per_h": _per_hour(len(toggles.false_starts), toggles.idle_s),
        "false_per_h_locked": _per_hour(n_past_lock, score.gestures.idle_s),
    }


def _per_hour(count: int, duration_s: float) -> float | None:
    return round(3600 * count / duration_s, 1) if duration_s else None


def _duration(duration_s: float) -> str:
    return f"{duration_s:.0f} s" if duration_s < 120 else f"{duration_s / 60:.0f} min"


def _measured(*rows: tuple[str, float | None, int, str, str]) -> list[Headline]:
    """A headline for each (name, value, decimals, unit, meaning) that has a value."""
    return [
        Headline(name, number(value, decimals, unit), meaning)
        for name, value, decimals, unit, meaning in rows
        if value is not None
    ]


def _headlines(data: dict[str, Any], confusion: Confusion) -> list[Headline]:
    return _measured(
        ("Accuracy", data["accuracy"], 1, "%", f"of {confusion.total} {data['counted_by']}s"),
        ("F1", data["f1"], 1, "%", "of the start events"),
        ("Delay", data["delay_ms"], 0, " ms", "median, from the muscles' onset"),
        ("Release", data["release_ms"], 0, " ms", "median, from the muscles' relaxing"),
        ("Stray", data["stray_per_min"], 2, "/min", "starts during rest"),
        ("Held", data["held"], 1, "%", "of each hold, after its first second"),
        ("False starts", data["false_per_h"], 1, "/h", "in daily life, unlocked"),
    )


def _wake_headlines(wake: dict[str, Any]) -> list[Headline]:
    found = f"{wake['hits']} of {counted(wake['repetitions'], 'repetition')} toggled the lock"
    return _measured(
        ("Past the lock", wake["false_per_h_locked"], 1, "/h", "false starts, if it begins locked"),
        ("False toggles", wake["false_toggles_per_h"], 1, "/h", "of the lock, in daily life"),
        ("Wake F1", wake["f1"], 1, "%", found),
    )


def _conclusion(score: ModelScore) -> str:
    if not (idle_s := score.gestures.idle_s):
        return ""
    if not (counts := score.false_starts):
        # The rule of three: no event in a time T bounds a Poisson rate by 3 / T.
        return (
            f"No false start in {_duration(idle_s)}, which puts the rate below "
            f"{3 * 3600 / idle_s:.0f} an hour with 95% confidence."
        )
    ((worst, count),) = counts.most_common(1)
    cure = "For fewer, raise --caution, or teach the model with: emgd adapt --ignore FILE."
    if worst == score.model.wake_gesture:
        cure = "Choose a wake gesture that you never make by chance."
    elif score.model.wake_gesture is None:
        cure += " A --wake gesture keeps it locked while you do other things."
    return f"{worst} fires most: {count} of {counts.total()}. {cure}"


def _gesture_tables(confusion: Confusion, unit: str) -> list[Table]:
    rows = [
        [name, number(confusion.precision[name]), number(confusion.recall[name]), str(sum(row))]
        for name, row in zip(confusion.gestures, confusion.counts, strict=True)
    ]
    return [
        Table("Gestures", ["Gesture", "Precision %", "Recall %", f"{unit.title()}s"], rows),
        confusion_table(confusion, f"Confusions by {unit}"),
    ]


def _false_starts_table(data: dict[str, Any]) -> Table:
    worst_first = sorted(data["false_starts"].items(), key=lambda pair: -pair[1]["count"])
    rows = [[name, str(one["count"]), number(one["per_h"])] for name, one in worst_first]
    title = f"False starts in {_duration(data['daily_life_s'])} of daily life"
    return Table(title, ["Gesture", "Starts", "An hour"], rows)


def _recordings_table(data: dict[str, Any]) -> Table:
    rows = [
        [
            str(Path(*Path(one["name"]).parts[-2:])),
            number(one["f1"]),
            number(one["delay_ms"], 0),
            number(one["false_per_h"]),
        ]
        for one in data["recordings"]
    ]
    return Table("Files", ["File", "F1 %", "Delay ms", "False/h"], rows)


def _folds_table(data: dict[str, Any]) -> Table:
    decimals = {"accuracy": 1, "f1": 1, "delay_ms": 0, "stray_per_min": 2, "held": 1}
    rows = [
        [fold["name"], *(number(fold[key], places) for key, places in decimals.items())]
        for fold in data["folds"]
    ]
    note = " ".join(
        "{} {mean} ± {sd} (standard deviation), from {min} to {max}.".format(
            name, **data["spread"][name.lower()]
        )
        for name in ("Accuracy", "F1")
    )
    header = ["Tested on", "Accuracy %", "F1 %", "Delay ms", "Stray/min", "Held %"]
    return Table("Folds", header, rows, note)


def _event_pictures(
    trace: Trace,
    confusion: Confusion,
    unit: str,
    delays_s: Sequence[float],
    styles: "GestureStyles",
) -> Iterator[Picture]:
    from emgd.daemon.tools.reports import figures

    yield Picture(
        "signal",
        "Signal, segments and events",
        f"{trace.signal.duration_s:.0f} s of the test on {Path(trace.signal.name).name}, "
        "after the filters. Below it, the segmenter's energy against its thresholds, and what was "
        "labelled against what was sent. A triangle is a start event, and its tail goes back to "
        f"the onset.{styles.key}",
        figures.draw_trace(trace, styles),
        is_wide=True,
    )
    if confusion.total:
        yield Picture(
            "confusion",
            "Confusion matrix",
            f"Percent of each gesture's {unit}s.{styles.key}",
            figures.draw_confusion(confusion, styles),
        )
        yield Picture(
            "delays",
            "Delays",
            f"From the muscles' onset to the right start, for {counted(len(delays_s), 'hit')}.",
            figures.draw_delays(delays_s),
        )


def _model_pictures(score: ModelScore) -> Iterator[Picture]:
    from emgd.daemon.tools.reports import figures

    confusion = score.confusion.sorted_by(natural_order)
    styles = figures.GestureStyles(confusion.gestures)
    starts_s, duration_s = [], 0.0
    for trial in (trial for trial in score.trials if not trial.answers):
        starts_s += [(name, duration_s + time_s) for name, time_s in _starts_s(trial)]
        duration_s += trial.signal.duration_s
    if starts_s:
        yield Picture(
            "false-starts",
            "When each gesture fired",
            f"The files of daily life, end to end in the order given.{styles.key}",
            figures.draw_false_starts(starts_s, duration_s, styles),
            is_wide=True,
        )
    shown = max(score.trials, key=lambda trial: (len(trial.answers), len(trial.events)))
    times_s = [label.onset_s for label in shown.signal.labels] + [t for _, t in _starts_s(shown)]
    trace = trace_from(score.model, shown.signal, shown.events, min(times_s, default=0.0))
    yield from _event_pictures(trace, confusion, "repetition", score.gestures.delays_s, styles)


def _starts_s(trial: TrialScore) -> list[tuple[str, float]]:
    starts = (event for event in trial.events if event.kind == "start")
    return [(event.gesture or "", event.sample / trial.signal.rate_hz) for event in starts]


def _recipe_pictures(
    evaluation: Evaluation, confusion: Confusion, fold: Fold, setup: Setup
) -> Iterator[Picture]:
    from emgd.daemon.tools.reports import figures

    styles = figures.GestureStyles(confusion.gestures)
    trace = trace_fold(fold, evaluation.recipe, setup, evaluation.caution)
    delays_s = [delay_s for one in evaluation.folds for delay_s in one.tally.delays_s]
    yield from _event_pictures(trace, confusion, evaluation.unit, delays_s, styles)
    view = view_features(fold, evaluation.recipe, setup)
    whose = "" if view.is_own else " Common features of the labelled spans, not the recipe's own."
    dropped = f" Selection dropped {', '.join(view.dropped)}." if view.dropped else ""
    yield Picture(
        "correlations",
        "Feature correlations",
        "Pearson's r on the first fold's training side: between the features, and its size "
        "against the gesture's number. Several features are averaged over channels; a lone one is "
        f"shown for each.{dropped}{whose}",
        figures.draw_correlations(view),
    )
    yield Picture(
        "components",
        "Two principal components",
        f"Fitted to the first fold's training side (rings); its test side is solid.{whose}"
        + styles.key,
        figures.draw_components(view, styles),
    )
