"""``emgd replay``"""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emgd.daemon.recording.loading import print_warnings, read_signals
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.run_options import CautionOption
from emgd.daemon.wording import printable
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.caution import DEFAULT_CAUTION

if TYPE_CHECKING:
    from emgd.models.labelled import LabelledSignal
    from emgd.models.model import Model
    from emgd.models.recognizer import Event


@with_read_options
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, or a folder; labels are not used.")
    ],
    model_path: Annotated[Path, typer.Option("--model", metavar="MODEL", help="A trained model.")],
    read_options: ReadOptions,
    caution: CautionOption = DEFAULT_CAUTION,
    adaptive: Annotated[
        bool, typer.Option("--adaptive/--no-adaptive", help="Follow slow changes of the signal.")
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """Print the events that a model finds in a recording.

    They are the events that the daemon would send for the same samples. Times are seconds into
    the file. Each file of a folder is replayed afresh, under its name.
    """
    from emgd.models.model_file import load_model

    model = load_model(model_path)
    for signal, events in _replays(file, read_options, model, caution, adaptive):
        is_in_folder = signal.name != str(file)
        if is_in_folder and not as_json:
            print(printable(signal.name))
        for event in events:
            fields, line = _described(event, signal.rate_hz)
            if is_in_folder:
                fields["file"] = signal.name
            print(json.dumps(fields) if as_json else line)


def _replays(
    path: Path, options: ReadOptions, model: "Model", caution: float, adaptive: bool
) -> Iterator[tuple["LabelledSignal", Iterator["Event"]]]:
    """Each recording with its events. EDF is read in blocks, so its length costs no memory."""
    from emgd.drivers.recordings.folders import find_recordings
    from emgd.drivers.recordings.read import stream_recording
    from emgd.models.labelled import LabelledSignal
    from emgd.models.recognizer import replay, replay_chunks

    files = find_recordings(path) if os.path.isdir(path) else [path]  # noqa: PTH112
    is_all_edf = all(file.suffix.casefold() in (".edf", ".bdf") for file in files)
    for file in files if is_all_edf else [path]:
        if is_all_edf and (streamed := stream_recording(file, options)):
            print_warnings(file, streamed[0].warnings)
            about = LabelledSignal.of(streamed[0], str(file))
            yield about, replay_chunks(model, about, streamed[1], caution, adaptive=adaptive)
        else:
            for signal in read_signals([file], options, needs_labels=False):
                yield signal, replay(model, signal, caution, adaptive=adaptive)


def _described(event: "Event", rate_hz: float) -> tuple[dict[str, object], str]:
    """For JSON, and as a line to read."""
    t, onset = event.sample / rate_hz, event.onset_sample / rate_hz
    fields: dict[str, object] = {"event": event.kind, "gesture": event.gesture, "t": round(t, 6)}
    line = f"{t:10.3f}  {event.kind:5}  {printable(event.gesture or '')}".rstrip()
    if event.kind == "start":
        fields |= {"onset": round(onset, 6), "confidence": round(event.confidence, 3)}
        line += f"  (confidence {event.confidence:.2f}, first seen {t - onset:.2f} s before)"
    return fields, line
