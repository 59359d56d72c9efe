"""``emgd compare``"""

from typing import Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_signals
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.daemon.tools.cli.recipe_options import Channels, Mains, Settings, Signal, parse_options
from emgd.daemon.tools.cli.study_options import (
    Files,
    Folds,
    Split,
    StudyOptions,
    parse_split,
    with_study_options,
)
from emgd.drivers.recordings.options import ReadOptions


@with_read_options
@with_study_options
def command(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="envelope, thumb or transient.")],
    files: Files,
    split: Split = None,
    folds: Folds = None,
    settings: Settings = None,
    channels: Channels = None,
    signal_kind: Signal = None,
    mains: Mains = None,
    *,
    study_options: StudyOptions,
    read_options: ReadOptions,
) -> None:
    """Rebuild a paper's comparison table on your recordings, split as in the paper."""
    from emgd.daemon.tools.reports.comparison import comparison_report
    from emgd.models.evaluation.papers import COMPARISONS

    if (compare := COMPARISONS.get(paper.casefold())) is None:
        raise UsageError(
            f"there is no paper {paper!r}. Begin with one of: {', '.join(COMPARISONS)}"
        )
    options = parse_options(paper, settings or [], channels, signal_kind, mains)
    given = {"kind": parse_split(split), "max_folds": folds}
    signals = read_signals(files, read_options)
    with study_options.running(options) as setup:
        grids = compare(signals, options.recipe, setup, **{k: v for k, v in given.items() if v})
    study_options.deliver(comparison_report(grids, options.recipe, signals))
