"""The ``emgd`` program: finds the command, and turns bad input into one message."""

import inspect
import io
import os
import re
import sys
from importlib import import_module
from typing import Annotated

import typer

from emgd.daemon.errors import USER_ERRORS

COMMANDS = {
    "Get started": ("demo", "devices", "calibrate"),
    "Run": ("run", "status", "listen", "monitor", "service", "simulate"),
    "Work with recordings": ("info", "train", "adapt", "replay"),
    "Study": ("evaluate", "channels", "compare"),
}
BAD_INPUT_STATUS = 2


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"emgd {version('emgd')}")
        raise typer.Exit


def _program_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def build_app(wanted: str | None = None) -> typer.Typer:
    """Assemble the commands; only ``wanted`` is imported if it names one."""
    app = typer.Typer(
        help="Turn forearm muscle signals (sEMG) into gesture events. New here? Try: emgd demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program_options)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted in panels else panels:
        command = import_module(f"emgd.daemon.cli.commands.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panels[name])
        else:
            # Typer would keep the docstring's line breaks, whatever the terminal's width.
            text = re.sub(r"(?<!\n)\n(?!\n)", " ", inspect.getdoc(command) or "")
            app.command(name, help=text, rich_help_panel=panels[name])(command)
    return app


def main() -> None:
    """Run the command named on the command line."""
    # The matrices are small: more BLAS threads only spin. This must precede importing numpy.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a gesture's name may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="emgd")
    except USER_ERRORS as error:
        print(f"emgd: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
