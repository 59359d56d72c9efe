"""``emgd evaluate``"""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import print_warnings, read_signals
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.recipe_options import with_recipe_options
from emgd.daemon.tools.cli.run_options import CautionOption
from emgd.daemon.tools.cli.study_options import (
    Files,
    Folds,
    Split,
    StudyOptions,
    parse_split,
    with_study_options,
)
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.caution import DEFAULT_CAUTION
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
    caution: CautionOption = DEFAULT_CAUTION,
    *,
    study_options: StudyOptions,
    recipe_options: RecipeOptions,
    read_options: ReadOptions,
) -> None:
    """Score a recipe on data that it was not trained on; by default, in 5 folds by repetition."""
    from emgd.daemon.tools.reports.evaluation import evaluation_report
    from emgd.models.evaluation import splits
    from emgd.models.evaluation.evaluate import evaluate
    from emgd.models.recipes.training_set import gesture_names
    from emgd.models.repetitions import gesture_labels

    kind = parse_split(split)
    if test and (kind or folds):
        raise UsageError("--test already says what to test on. Drop it, or --split and --folds")
    if not 0 <= caution <= 1:
        raise UsageError(f"--caution is {caution:g}. Give a value from 0 (quick) to 1 (careful)")
    signals = read_signals(files, read_options)
    if test:
        tests = read_signals(test, read_options)
        sides, trained = splits.given_split(signals, tests), gesture_names(signals)
        for path, signal in zip(test, tests, strict=True):
            if unknown := sorted({label.name for label in gesture_labels(signal)} - set(trained)):
                warning = f"training holds no {' or '.join(unknown)}, so those count as errors"
                print_warnings(path, [f"{warning}. If only the names differ, pass --rename"])
    else:
        kind = kind or "repetition"
        sides = splits.split(signals, kind, folds or splits.USUAL_FOLDS)
    with study_options.running(recipe_options) as setup:
        evaluation = evaluate(sides, recipe_options.recipe, setup, caution)
    study_options.deliver(evaluation_report(evaluation, sides, kind, setup))
