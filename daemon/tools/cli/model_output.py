"""What ``train`` and ``adapt`` share: recordings to ignore, the model file and its summary."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.wording import counted
from emgd.drivers.recordings.options import ReadOptions

if TYPE_CHECKING:
    from emgd.models.labelled import LabelledSignal
    from emgd.models.model import Model

OutputOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
]


Ignored = Annotated[
    list[Path] | None,
    typer.Option(
        "--ignore",
        metavar="FILE",
        help="A recording of everyday movement, all of which must give no event. May be repeated.",
    ),
]


def read_ignored(paths: Sequence[Path], read_options: ReadOptions) -> list["LabelledSignal"]:
    """Recordings, each labelled ``ignore`` from end to end."""
    from emgd.models.labelled import IGNORE, Label

    read_options = replace(read_options, label_from=None)
    signals = (
        read_signals(paths, read_options, needs_labels=False, allow_unlabelled=True)
        if paths
        else []
    )
    for signal in signals:
        if gestures := sorted({label.name for label in signal.labels} - {IGNORE}):
            raise UsageError(
                f"--ignore {signal.name}: it holds the labelled gesture {gestures[0]!r}, which "
                "would be unlearned. Give it without --ignore, or name a recording with no gestures"
            )
    return [replace(one, labels=(Label(IGNORE, 0.0, one.duration_s),)) for one in signals]


def check_output(output: Path, recordings: Sequence[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or would cost a recording."""
    if not output.parent.is_dir():
        raise UsageError(f"-o {output}: there is no folder {output.parent}. Make it first")
    if output.is_dir():
        raise UsageError(f"-o {output} is a folder. Name a file, such as {output / 'hand.emgd'}")
    if output.is_file() and output.stat().st_size and output.suffix.lower() != ".emgd":
        with output.open("rb") as file:
            is_zip = file.read(2) == b"PK"
        if not is_zip or output.resolve() in [path.resolve() for path in recordings]:
            raise UsageError(
                f"-o {output} would overwrite a file that is no model. Name another, such as "
                f"{output.with_suffix('.emgd')}"
            )


def describe(model: "Model", output: Path) -> str:
    frontend = model.frontend
    unused = [str(c) for c in range(1, frontend.n_channels + 1) if c not in frontend.channels]
    without = f" (not using {', '.join(unused)})" if unused else ""
    hum = f"{frontend.mains_hz:g} Hz hum" if frontend.mains_hz else "no hum"
    gestures = counted(len(model.gestures), "gesture")
    channels = counted(frontend.n_channels, f"{frontend.kind} channel")
    wake = f". It begins locked, and {model.wake_gesture} unlocks it" if model.wake else ""
    return (
        f"Wrote {output}: recipe {model.recipe}, {gestures}, {channels}{without} at "
        f"{frontend.rate_hz:g} Hz, {hum}{wake}"
    )
