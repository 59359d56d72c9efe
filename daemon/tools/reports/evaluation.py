"""The report of ``emgd evaluate``."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from emgd.daemon.tools.reports.content import (
    Headline,
    Picture,
    Report,
    Table,
    number,
    provenance,
    rounded,
)
from emgd.daemon.tools.reports.held_out import confusion_table
from emgd.daemon.wording import counted
from emgd.models.evaluation.channels import listed
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.diagnostics import trace_fold, view_features
from emgd.models.evaluation.evaluate import Evaluation, Setup
from emgd.models.evaluation.events import event_figures
from emgd.models.evaluation.splits import Fold, SplitKind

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
    confusion, events, unit = evaluation.confusion, evaluation.events, evaluation.unit
    if kind is None:
        how = (
            f"Trained on {counted(len(folds[0].train), 'file')}, and tested on "
            f"{counted(len(folds[0].test), 'other')}"
        )
    else:
        how = f"{counted(len(data['files']), 'file')} in {len(folds)} folds {_SPLITS[kind]}"
    channels = f"with channels {listed(setup.channels)}, " if setup.channels else ""
    headlines = [
        Headline("Accuracy", number(confusion.accuracy, 1, "%"), f"of {confusion.total} {unit}s"),
        Headline("F1", number(events.f1, 1, "%"), "of the start events"),
        Headline("Delay", number(events.delay_ms, 0, " ms"), "median, from the muscles' onset"),
        Headline("Stray", number(events.stray_per_min, 2, "/min"), "starts during rest"),
        Headline("Held", number(events.held, 1, "%"), "of each hold, after its first second"),
    ]
    tables = [_gestures_table(confusion, unit), confusion_table(confusion, f"Confusions by {unit}")]
    return Report(
        f"Evaluation of the {data['recipe']} recipe",
        f"{how}, {channels}at caution {evaluation.caution:g}.",
        [*tables, *([_folds_table(data)] if len(folds) > 1 else [])],
        data,
        headlines,
        pictures=partial(_pictures, evaluation, folds[0], setup),
    )


def _data(
    evaluation: Evaluation, folds: Sequence[Fold], kind: SplitKind | None, setup: Setup
) -> dict[str, Any]:
    confusion = evaluation.confusion
    names = [signal.name for fold in folds for signal in fold.train]
    names += [trial.signal.name for fold in folds for trial in fold.test]
    return {
        "accuracy": rounded(confusion.accuracy),
        "counted_by": evaluation.unit,
        **msgspec.to_builtins(evaluation.events),
        "gestures": {
            name: rounded({"precision": precision, "recall": confusion.recall[name]})
            for name, precision in confusion.precision.items()
        },
        "confusion": msgspec.to_builtins(confusion),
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


def _gestures_table(confusion: Confusion, unit: str) -> Table:
    rows = [
        [name, number(confusion.precision[name]), number(confusion.recall[name]), str(sum(row))]
        for name, row in zip(confusion.gestures, confusion.counts, strict=True)
    ]
    return Table("Gestures", ["Gesture", "Precision %", "Recall %", f"{unit.title()}s"], rows)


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


def _pictures(evaluation: Evaluation, fold: Fold, setup: Setup) -> Iterator[Picture]:
    from emgd.daemon.tools.reports import figures
    from emgd.daemon.tools.reports.figures import draw_trace

    trace = trace_fold(fold, evaluation.recipe, setup, evaluation.caution)
    yield Picture(
        "signal",
        "Signal, segments and events",
        f"{trace.signal.duration_s:.0f} s from the test side of {Path(trace.signal.name).name}, "
        "after the filters. Below it, the segmenter's energy against its thresholds, and what was "
        "labelled against what was sent. A triangle is a start event, and its tail goes back to "
        "the onset.",
        draw_trace(trace, evaluation.confusion.gestures),
        is_wide=True,
    )
    yield Picture(
        "confusion",
        "Confusion matrix",
        f"Percent of each gesture's {evaluation.unit}s, over all folds.",
        figures.draw_confusion(evaluation.confusion),
    )
    delays_s = [delay_s for one in evaluation.folds for delay_s in one.tally.delays_s]
    yield Picture(
        "delays",
        "Delays",
        f"From the muscles' onset to the right start event, for {counted(len(delays_s), 'hit')}.",
        figures.draw_delays(delays_s),
    )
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
        f"Fitted to the first fold's training side (rings); its test side is solid.{whose}",
        figures.draw_components(view),
    )
