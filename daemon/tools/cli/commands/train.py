"""``emgd train``"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.model_output import (
    Ignored,
    OutputOption,
    check_output,
    describe,
    read_ignored,
)
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.recipe_options import with_recipe_options
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.errors import ModelWarning
from emgd.models.recipes.options import RecipeOptions


@with_read_options
@with_recipe_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Labelled recordings, or folders of them.")
    ],
    output: OutputOption,
    recipe_options: RecipeOptions,
    read_options: ReadOptions,
    one_gesture: Annotated[
        bool, typer.Option("--one-gesture", help="Allow a switch: one gesture against rest.")
    ] = False,
    wake: Annotated[
        str | None,
        typer.Option("--wake", metavar="GESTURE", help="The gesture that locks and unlocks."),
    ] = None,
    ignored: Ignored = None,
) -> None:
    """Train a model on labelled recordings.

    It then checks each gesture on repetitions held out of training, and names the pairs that it
    confuses.

    Example: emgd train day1.edf day2.edf -o hand.emgd
    """
    from emgd.daemon.tools.reports.held_out import print_held_out
    from emgd.models.evaluation.held_out import check_held_out
    from emgd.models.model_file import save_model
    from emgd.models.training import train, wake_warning

    check_output(output, [*files, *(ignored or ())])
    recipe, channels, kind, mains_hz = recipe_options
    signals = read_signals(files, read_options) + read_ignored(ignored or (), read_options)
    model = train(
        signals,
        recipe,
        channels=channels,
        kind=kind,
        mains_hz=mains_hz,
        one_gesture=one_gesture,
        wake=wake,
    )
    held_out = check_held_out(signals, recipe, model.frontend, wake=wake)
    save_model(model, output)
    print(describe(model, output), end="\n\n")
    print_held_out(held_out)
    if warning := wake_warning(model, signals):
        warnings.warn(warning, ModelWarning, stacklevel=1)
