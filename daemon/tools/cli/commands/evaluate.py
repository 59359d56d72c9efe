"""``emgd evaluate``"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    refuse_options,
    with_study_options,
)
from emgd.drivers.recordings.options import ReadOptions
from emgd.models.caution import DEFAULT_CAUTION, check_caution
from emgd.models.errors import list_a_few
from emgd.models.recipes.options import RecipeOptions

if TYPE_CHECKING:
    from emgd.models.labelled import LabelledSignal


@with_read_options
@with_recipe_options
@with_study_options
def command(
    context: typer.Context,
    files: Files,
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="MODEL", help="Score this model, and train none."),
    ] = None,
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
    """Score a model that exists, or a recipe on data that it was not trained on.

    With --model, a file with no labels counts as daily life, and gives false starts an hour.
    Without it, the recipe is cross-validated, by default in 5 folds by repetition.

    Example: emgd evaluate afternoon.edf --model hand.emgd --report report
    """
    from emgd.daemon.tools.reports.evaluation import evaluation_report, model_report
    from emgd.models.evaluation import splits
    from emgd.models.evaluation.evaluate import evaluate
    from emgd.models.evaluation.scoring import score_recordings
    from emgd.models.model_file import load_model
    from emgd.models.recipes.training_set import gesture_names

    check_caution(caution)
    if model is not None:
        reason = "--model is trained already, and is tested on every FILE"
        refuse_options(context, reason, "test", "split", "folds", "dask")
        study_options.check_report_folder()
        trained = load_model(model)
        signals = read_signals(files, read_options, allow_unlabelled=True)
        score = score_recordings(trained, signals, caution)
        _warn_of_unknown(signals, trained.gestures)
        study_options.deliver(model_report(score, str(model)))
        return
    kind = parse_split(split)
    if test and (kind or folds):
        raise UsageError("--test already says what to test on. Drop it, or --split and --folds")
    signals = read_signals(files, read_options)
    if test:
        tests = read_signals(test, read_options)
        sides = splits.given_split(signals, tests)
        _warn_of_unknown(tests, gesture_names(signals))
    else:
        kind = kind or "repetition"
        sides = splits.split(signals, kind, folds or splits.USUAL_FOLDS)
    with study_options.running(recipe_options) as setup:
        evaluation = evaluate(sides, recipe_options.recipe, setup, caution)
    study_options.deliver(evaluation_report(evaluation, sides, kind, setup))


def _warn_of_unknown(signals: Sequence["LabelledSignal"], trained: Sequence[str]) -> None:
    from emgd.models.repetitions import gesture_labels

    found = [(one.name, label.name) for one in signals for label in gesture_labels(one)]
    if unknown := [pair for pair in found if pair[1] not in trained]:
        files, names = map(list_a_few, zip(*unknown, strict=True))
        warning = f"training holds no {names}, so those count as errors"
        print_warnings(Path(files), [f"{warning}. If only the names differ, pass --rename"])
