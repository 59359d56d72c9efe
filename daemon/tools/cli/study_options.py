"""The options that evaluate, channels and compare share: where to work, and where results go."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.cli.option_group import option_group
from emgd.models.recipes.options import RecipeOptions

if TYPE_CHECKING:
    from emgd.daemon.tools.reports.content import Report
    from emgd.models.evaluation.evaluate import Setup
    from emgd.models.evaluation.splits import SplitKind

_CONNECT_TIMEOUT_S = 10

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Recordings, or folders of them.")
]
Split = Annotated[
    str | None,
    typer.Option("--split", metavar="KIND", help="What to hold out: repetition, session, subject."),
]
Folds = Annotated[
    int | None,
    typer.Option("--folds", metavar="N", min=2, help="The most folds of a split by repetition."),
]


class StudyOptions(NamedTuple):
    report_folder: Path | None
    as_json: bool
    n_jobs: int
    scheduler: str | None

    @contextlib.contextmanager
    def running(self, options: RecipeOptions) -> Iterator["Setup"]:
        """Inside, folds run in parallel behind a progress bar."""
        import joblib

        from emgd.models.evaluation.evaluate import Setup

        self.check_report_folder()
        with contextlib.ExitStack() as stack:
            if self.scheduler is None:
                stack.enter_context(joblib.parallel_config(n_jobs=self.n_jobs))
            else:
                stack.enter_context(_dask_client(self.scheduler))
                stack.enter_context(joblib.parallel_config(backend="dask", n_jobs=-1))
            yield Setup(options.channels, options.kind, options.mains_hz, _progress)

    def deliver(self, report: "Report") -> None:
        """Print and write the results. A full disk or a closed pipe costs only one of the two."""
        from emgd.daemon.tools.reports.terminal import print_report

        try:
            if self.as_json:
                print(json.dumps(report.data))
            else:
                print_report(report)
        finally:
            if self.report_folder is not None:
                from emgd.daemon.tools.reports.page import write_page

                with _writing_to(self.report_folder):
                    print(f"Wrote {write_page(report, self.report_folder)}", file=sys.stderr)

    def check_report_folder(self) -> None:
        if self.report_folder is not None:
            with _writing_to(self.report_folder):
                self.report_folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.report_folder).close()


def _study_options(
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write an HTML page and its figures here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Folds at a time. Default: every core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the folds on this Dask scheduler.")
    ] = None,
) -> StudyOptions:
    if jobs is not None and dask is not None:
        raise UsageError("--jobs has no effect with --dask, which uses every worker. Drop one")
    return StudyOptions(report, as_json, jobs or -1, dask)


with_study_options = option_group("study_options", _study_options)


def refuse_options(context: typer.Context, reason: str, *names: str) -> None:
    """Refuse the recipe options, and the parameters ``names``, if any was typed."""
    given = [
        option.opts[0]
        for option in context.command.params
        if option.name in names or getattr(option, "rich_help_panel", None) == "Recipe"
        if (source := context.get_parameter_source(option.name or "")) and source.name != "DEFAULT"
    ]
    if given:
        raise UsageError(f"{reason}. Leave out {', '.join(given)}")


def parse_split(word: str | None) -> "SplitKind | None":
    kinds: tuple[SplitKind, ...] = ("repetition", "session", "subject")
    kind = next((kind for kind in kinds if word and kind == word.casefold()), None)
    if word is not None and kind is None:
        raise UsageError(f"--split is {word!r}. Give repetition, session or subject")
    return kind


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(
            f"--report {folder} cannot be written ({error.strerror}). Name another folder"
        ) from error


@contextlib.contextmanager
def _dask_client(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError("--dask needs Dask. Install it with: pip install 'emgd[dask]'") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"--dask {address}: no scheduler answers ({error}). Check the address and its port"
        ) from error
    with client:
        if not client.nthreads():
            raise UsageError(f"--dask {address} has no worker. Start one with dask worker")
        yield


def _progress(results: Iterable[Any], total: int, title: str) -> Iterable[Any]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    is_hidden = not console.is_terminal
    return track(results, title, total, console=console, transient=True, disable=is_hidden)
