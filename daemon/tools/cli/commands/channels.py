"""``emgd channels``"""

from typing import Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.recipe_options import recipe_option_group
from emgd.daemon.tools.cli.study_options import Files, StudyOptions, with_study_options
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.recipes.options import RecipeOptions


@with_read_options
@recipe_option_group(default_recipe="thumb")
@with_study_options
def command(
    files: Files,
    tolerance: Annotated[
        float, typer.Option(metavar="POINTS", help="The loss of accuracy that counts as none.")
    ] = 1.0,
    *,
    study_options: StudyOptions,
    recipe_options: RecipeOptions,
    read_options: ReadOptions,
) -> None:
    """Find the electrodes that can go, and what it costs to do without them."""
    from emgd.daemon.tools.reports.channels import channels_report
    from emgd.models.evaluation.channels import study_channels

    if not 0 <= tolerance <= 100:
        raise UsageError(f"--tolerance is {tolerance:g}. Give points of accuracy, from 0 to 100")
    signals = read_signals(files, read_options)
    with study_options.running(recipe_options) as setup:
        study = study_channels(signals, recipe_options.recipe, setup, tolerance)
    study_options.deliver(channels_report(study, signals))
