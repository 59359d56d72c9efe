"""What ``emgd info`` says of a recording or a model: as facts for JSON, and as rows to read."""

import shutil
import textwrap
import zipfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emgd.daemon.recording.loading import merge_warnings
from emgd.daemon.wording import counted, printable
from emgd.drivers.recordings.collection import (
    Warnings,
    inspect_collection,
    label_advice,
    shared_rates_hz,
)
from emgd.drivers.recordings.contents import Question
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.read import Inspection
from emgd.drivers.text.names import natural_order
from emgd.models.labelled import IGNORE

Description = tuple[dict[str, Any], dict[str, str]]

_MOST_LISTED = 24


def is_model(path: Path) -> bool:
    if path.suffix.casefold() == ".emgd":
        return True
    try:
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            return "model.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def describe_folder(folder: Path, options: ReadOptions) -> Description:
    """The totals of its files. The channels, the rate and the first sample are the first file's."""
    warnings: Warnings = {}
    inspections, n_samples = [], 0
    for one in inspect_collection([folder], options, warnings):
        n_samples += len(one.recording.samples)
        first_sample = one.recording.samples[:1].copy()
        inspections.append(replace(one, recording=replace(one.recording, samples=first_sample)))
    first, rates_hz = inspections[0], shared_rates_hz(inspections)
    for one, rate_hz in zip(inspections, rates_hz, strict=True):
        n_channels = len(one.recording.channel_names)
        if (n_channels, rate_hz) != (len(first.recording.channel_names), rates_hz[0]):
            rate = f"{rate_hz:g} Hz" if rate_hz else "no stated rate"
            warnings[one.path].append(f"it has {n_channels} channels at {rate}, unlike the first")
    questions = {one.option: one for each in reversed(inspections) for one in each.questions}
    if advice := label_advice(inspections):
        questions["--label-from"] = Question("--label-from", advice, "labels")
    label_names = {name for one in inspections for name in one.label_names}
    recording = replace(
        first.recording,
        labels=tuple(label for one in inspections for label in one.recording.labels),
        gaps=tuple(gap for one in inspections for gap in one.recording.gaps),
        warnings=tuple(merge_warnings(warnings)),
    )
    total = replace(
        first,
        path=folder,
        recording=recording,
        format=", ".join(dict.fromkeys(one.format for one in inspections)),
        rate_hz=rates_hz[0],
        n_stored=sum(one.n_stored for one in inspections),
        label_names=tuple(sorted(label_names, key=natural_order)),
        questions=tuple(questions.values()),
    )
    facts, rows = describe_recording(total, n_samples)
    facts |= {"kind": "folder", "files": [str(one.path) for one in inspections]}
    del rows["Recording"]
    title = f"{folder} ({counted(len(inspections), 'file')}, {total.format})"
    return facts, {"Folder": title} | rows


def describe_recording(inspection: Inspection, n_samples: int) -> Description:
    """``n_samples`` counts the filler in gaps too."""
    path, recording, rate_hz = inspection.path, inspection.recording, inspection.rate_hz
    n_channels = len(recording.channel_names)
    counts = Counter(label.name for label in recording.labels)
    n_ignored = counts.pop(IGNORE, 0)
    repetitions = {name: counts[name] for name in sorted(counts, key=natural_order)}
    gaps = [(gap.onset_s, gap.duration_s) for gap in recording.gaps]
    facts = {
        "kind": "recording",
        "file": str(path),
        "format": inspection.format,
        "channels": n_channels,
        "channel_names": recording.channel_names,
        "unit": recording.unit or None,
        "rate": rate_hz,
        "rate_source": inspection.rate_origin or None,
        "samples": inspection.n_stored,
        "duration": n_samples / rate_hz if rate_hz else None,
        "first": recording.samples[0].tolist(),
        "gestures": list(repetitions),
        "repetitions": repetitions,
        "labels": inspection.label_names,
        "label_source": inspection.labels_origin if inspection.label_names else None,
        "gaps": [
            {
                "sample": round(onset_s * recording.rate_hz),
                "onset": onset_s if rate_hz else None,
                "duration": duration_s if rate_hz else None,
            }
            for onset_s, duration_s in gaps
        ],
        "left_out": [one._asdict() for one in inspection.left_out],
        "warnings": recording.warnings,
        "questions": [{"option": one.option, "text": one.text} for one in inspection.questions],
    }
    by_reason = defaultdict(list)
    for name, reason in inspection.left_out:
        by_reason[reason].append(name)
    unit = "s" if rate_hz else "samples"
    rows = {
        "Recording": f"{path} ({inspection.format})",
        "Channels": f"{n_channels}: {_listed(recording.channel_names)}",
        "Unit": recording.unit or "not stated",
        "Rate": f"{rate_hz:g} Hz, from {inspection.rate_origin}" if rate_hz else "not stated",
        "Samples": f"{inspection.n_stored:,}"
        + (f" in {n_samples / rate_hz:,.1f} s" if rate_hz else ""),
        "Gestures": _listed([f"{name} (×{count})" for name, count in repetitions.items()]),
        "To ignore": f"{n_ignored} stretches of ordinary movement" if n_ignored else "",
        "Labels": f"from {facts['label_source']}" if facts["label_source"] else "",
        "Gaps": _listed(
            [f"{round(span, 3):g} {unit} at {round(onset, 3):.9g} {unit}" for onset, span in gaps]
        ),
        "Left out": "\n".join(
            f"{why}: {_listed(list(dict.fromkeys(names)), 6)}" for why, names in by_reason.items()
        ),
        "To settle": ", ".join(dict.fromkeys(one.option for one in inspection.questions)),
    }
    return facts, rows


def describe_model(path: Path) -> Description:
    from emgd.models.model_file import load_model

    model = load_model(path)
    frontend, step_s = model.frontend, model.step_samples / model.rate_hz
    facts = {
        "kind": "model",
        "file": str(path),
        "recipe": model.recipe,
        "gestures": model.gestures,
        "channels": model.n_channels,
        "channels_used": frontend.channels,
        "rate": model.rate_hz,
        "signal": frontend.kind,
        "mains": frontend.mains_hz or None,
        "step": step_s,
        "wake": model.wake_gesture,
    }
    used = ", ".join(map(str, frontend.channels))
    is_all_used = len(frontend.channels) == model.n_channels
    rows = {
        "Model": str(path),
        "Recipe": model.recipe,
        "Gestures": ", ".join(model.gestures),
        "Wake": model.wake_gesture or "",
        "Channels": f"{model.n_channels}" + ("" if is_all_used else f", of which it uses {used}"),
        "Rate": f"{model.rate_hz:g} Hz",
        "Signal": frontend.kind,
        "Mains": f"{frontend.mains_hz:g} Hz" if frontend.mains_hz else "none found",
        "Decides": f"every {1000 * step_s:.3g} ms",
    }
    return facts, rows


def as_text(rows: dict[str, str]) -> str:
    """Two columns, without the empty rows, and without a file's control characters."""
    indent, lines = max(map(len, rows)) + 2, []
    width = max(shutil.get_terminal_size((100, 24)).columns - indent, 40)
    for title, text in rows.items():
        for paragraph in text.splitlines():
            plain = printable(paragraph)
            for line in textwrap.wrap(plain, width, break_long_words=False, break_on_hyphens=False):
                lines.append(f"{title:{indent}}{line}")
                title = ""
    return "\n".join(lines)


def _listed(items: Sequence[str], n_most: int = _MOST_LISTED) -> str:
    more = f" and {len(items) - n_most:,} more" if len(items) > n_most else ""
    return ", ".join(items[:n_most]) + more or "none"
