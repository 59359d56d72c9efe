"""``emgd adapt``"""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.model_output import Output, check_output, describe
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.drivers.recordings.options import ReadOptions


@with_read_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Labelled recordings from today.")
    ],
    model: Annotated[Path, typer.Option("--model", metavar="MODEL", help="The model to refit.")],
    output: Output,
    read_options: ReadOptions,
) -> None:
    """Refit a model after the sensor was put on again.

    One repetition of each gesture is enough.

    Example: emgd adapt today.edf --model hand.emgd -o today.emgd
    """
    from emgd.models.model_file import load_model, save_model
    from emgd.models.training import adapt

    check_output(output, files)
    adapted = adapt(load_model(model), read_signals(files, read_options))
    save_model(adapted, output)
    print(describe(adapted, output))
