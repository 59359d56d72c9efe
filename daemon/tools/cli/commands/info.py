"""``emgd info``: what emgd understands of a recording or a model."""

from pathlib import Path
from typing import Annotated

import typer

from emgd.daemon.recording.loading import print_warnings
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.drivers.recordings.options import ReadOptions


@with_read_options
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, a folder, or a model.")
    ],
    read_options: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe a recording, a folder of them, or a model.

    Where a recording leaves something open, this shows the likeliest reading
    and names the option that settles it.
    """
    import json
    import os
    import sys

    from emgd.daemon.tools.cli import descriptions
    from emgd.drivers.recordings.read import inspect_recording

    if descriptions.is_model(file):
        facts, rows = descriptions.describe_model(file)
    elif os.path.isdir(file):  # noqa: PTH112
        facts, rows = descriptions.describe_folder(file, read_options)
        for line in facts["warnings"]:
            print(f"emgd: warning: {line}", file=sys.stderr)
        print_warnings(file, [question["text"] for question in facts["questions"]])
    else:
        inspection = inspect_recording(file, read_options)
        facts, rows = descriptions.describe_recording(inspection, len(inspection.recording.samples))
        doubts = [question.text for question in inspection.questions]
        print_warnings(file, [*inspection.recording.warnings, *doubts])
    print(json.dumps(facts) if as_json else descriptions.as_text(rows))
