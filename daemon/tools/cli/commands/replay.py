"""``emgd replay``"""

import json
from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.run_options import CautionOption
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.caution import DEFAULT_CAUTION


@with_read_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording; labels are not used.")],
    model_path: Annotated[Path, typer.Option("--model", metavar="MODEL", help="A trained model.")],
    read_options: ReadOptions,
    caution: CautionOption = DEFAULT_CAUTION,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """Print the events that a model finds in a recording.

    They are the events that the daemon would send for the same samples. Times are seconds into
    the file.
    """
    from emgd.models.model_file import load_model
    from emgd.models.recognizer import replay

    model = load_model(model_path)
    (signal,) = read_signals([file], read_options, needs_labels=False)
    for event in replay(model, signal, caution):
        t, onset = event.sample / signal.rate_hz, event.onset_sample / signal.rate_hz
        fields: dict[str, object] = {
            "event": event.kind,
            "gesture": event.gesture,
            "t": round(t, 6),
        }
        line = f"{t:10.3f}  {event.kind:5}  {event.gesture}"
        if event.kind == "start":
            fields |= {"onset": round(onset, 6), "confidence": round(event.confidence, 3)}
            line += f"  (confidence {event.confidence:.2f}, first seen {t - onset:.2f} s before)"
        print(json.dumps(fields) if as_json else line)
