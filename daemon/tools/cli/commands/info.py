"""``emgd info``: what emgd understands of a recording or a model."""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.recording.loading import print_warnings
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.drivers.recordings.options import ReadOptions


@with_read_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a model.")],
    read_options: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe a recording or a model.

    Where a recording leaves something open, this shows the likeliest reading
    and names the option that settles it.
    """
    import json

    from emgd.daemon.tools.cli import descriptions
    from emgd.drivers.recordings.read import inspect_recording

    if descriptions.is_model(file):
        facts, rows = descriptions.describe_model(file)
    else:
        inspection = inspect_recording(file, read_options)
        facts, rows = descriptions.describe_recording(file, inspection)
        doubts = [question.text for question in inspection.questions]
        print_warnings(file, [*inspection.recording.warnings, *doubts])
    print(json.dumps(facts) if as_json else descriptions.as_text(rows))
