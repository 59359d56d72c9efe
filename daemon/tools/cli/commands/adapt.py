"""``emgd adapt``"""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.model_output import (
    Ignored,
    OutputOption,
    check_output,
    describe,
    read_ignored,
)
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.drivers.recordings.options import ReadOptions


@with_read_options
def command(
    model: Annotated[Path, typer.Option("--model", metavar="MODEL", help="The model to refit.")],
    output: OutputOption,
    read_options: ReadOptions,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Labelled recordings from today.")
    ] = None,
    ignored: Ignored = None,
) -> None:
    """Refit a model after the sensor was put on again, or teach it what to ignore.

    One repetition of each gesture is enough. With --ignore, none is needed.

    Example: emgd adapt today.edf --model hand.emgd -o today.emgd
    """
    from emgd.models.model_file import load_model, save_model
    from emgd.models.training import adapt

    files, ignored = files or [], ignored or []
    if not files and not ignored:
        raise UsageError(
            "there is nothing to adapt to. Name a labelled recording, or --ignore FILE"
        )
    check_output(output, files + ignored)
    old = load_model(model)
    signals = read_signals(files, read_options) if files else []
    if signals and not ignored and not any(signal.labels for signal in signals):
        raise UsageError(
            f"{signals[0].name}: no gesture is labelled. If it is everyday movement that must give "
            "no event, put --ignore before it. Or record gestures with: emgd calibrate"
        )
    adapted = adapt(old, signals + read_ignored(ignored, read_options))
    save_model(adapted, output)
    print(describe(adapted, output))
