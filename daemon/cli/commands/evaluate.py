"""``emgd evaluate``"""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.cli.read_options import with_read_options
from emgd.daemon.cli.recipe_options import with_recipe_options
from emgd.daemon.cli.study_options import (
    Files,
    Folds,
    Split,
    StudyOptions,
    parse_split,
    with_study_options,
)
from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_signals
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.recipes.options import RecipeOptions


@with_read_options
@with_recipe_options
@with_study_options
def command(
    files: Files,
    test: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Test on this, and train on FILE... Once for each file."),
    ] = None,
    split: Split = None,
    folds: Folds = None,
    caution: Annotated[
        float, typer.Option(help="From 0 (quickest) to 1 (fewest wrong events).")
    ] = 0.5,
    *,
    study_options: StudyOptions,
    recipe_options: RecipeOptions,
    read_options: ReadOptions,
) -> None:
    """Score a recipe on data that it was not trained on; by default, in 5 folds by repetition."""
    from emgd.daemon.reports.evaluation import evaluation_report
    from emgd.models.evaluation import splits
    from emgd.models.evaluation.evaluate import evaluate

    kind = parse_split(split)
    if test and (kind or folds):
        raise UsageError("--test already says what to test on. Drop it, or --split and --folds")
    if not 0 <= caution <= 1:
        raise UsageError(f"--caution is {caution:g}. Give a value from 0 (quick) to 1 (careful)")
    signals = read_signals(files, read_options)
    if test:
        sides = splits.given_split(signals, read_signals(test, read_options))
    else:
        kind = kind or "repetition"
        sides = splits.split(signals, kind, folds or splits.USUAL_FOLDS)
    with study_options.running(recipe_options) as setup:
        evaluation = evaluate(sides, recipe_options.recipe, setup, caution)
    study_options.deliver(evaluation_report(evaluation, sides, kind, setup))
