"""The options of every command that reads a recording."""

import math
from typing import Annotated, Any

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.cli.option_group import option_group
from emgd.drivers.recordings.options import NONE, ReadOptions


def _option(flag: str, metavar: str, text: str, *aliases: str) -> Any:
    return typer.Option(flag, *aliases, metavar=metavar, help=text, rich_help_panel="Reading files")


def _read_options(
    rate: Annotated[
        float | None, _option("--rate", "HZ", "The sampling rate. Overrides the file's.")
    ] = None,
    columns: Annotated[
        str | None, _option("--columns", "LIST", "The columns that are EMG: names, or 2-9.")
    ] = None,
    time_column: Annotated[
        str | None, _option("--time-column", "COLUMN", "A name, a number from 1, or none.")
    ] = None,
    label_column: Annotated[
        str | None, _option("--label-column", "COLUMN", "A name, a number from 1, last or none.")
    ] = None,
    label_from: Annotated[
        str | None,
        _option("--label-from", "name|folder", "Each file is one gesture, named by this."),
    ] = None,
    rest: Annotated[
        str | None, _option("--rest", "LIST", "The labels that mean rest, such as 0,1; or none.")
    ] = None,
    rename: Annotated[
        str | None, _option("--rename", "LIST", "Names for labels, such as 1=open,7=fist.")
    ] = None,
    label_duration: Annotated[
        float | None,
        _option("--label-duration", "SECONDS", "How long a gesture lasts after its marker."),
    ] = None,
    xdf_streams: Annotated[
        str | None, _option("--xdf-streams", "LIST", "The signal and marker streams to read.")
    ] = None,
    variable: Annotated[
        str | None,
        _option("--variable", "NAME", "The array or sheet that holds the signal.", "--sheet"),
    ] = None,
) -> ReadOptions:
    for flag, value in (("--rate", rate), ("--label-duration", label_duration)):
        if value is not None and not 0 < value < math.inf:
            raise UsageError(f"{flag} is {value:g}. Give a number above 0")
    pairs = [[word.strip() for word in pair.split("=")] for pair in _split(rename)]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise UsageError(f"--rename is {rename!r}. Give LABEL=NAME pairs, such as 1=open,7=fist")
    where = label_from and label_from.casefold()
    if where not in (None, "name", "folder"):
        raise UsageError(f"--label-from is {label_from!r}. Give name or folder")
    time_column, label_column = (
        NONE if word and word.casefold() == NONE else word for word in (time_column, label_column)
    )
    return ReadOptions(
        rate_hz=rate,
        columns=_split(columns),
        time_column=time_column,
        label_column=label_column,
        rest=_split(rest),
        rename={pair[0]: pair[1] for pair in pairs},
        label_duration_s=label_duration,
        streams=_split(xdf_streams),
        label_from="name" if where == "name" else "folder" if where else None,
        variable=variable,
    )


def _split(words: str | None) -> tuple[str, ...]:
    return tuple(word.strip() for word in (words or "").split(",") if word.strip())


with_read_options = option_group("read_options", _read_options)
"""Gives a command the options above, in place of its parameter ``read_options``."""
