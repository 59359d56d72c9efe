"""The ``emgd`` program: finds the command, and turns bad input into one message."""

import inspect
import io
import os
import sys
import textwrap
import warnings
from importlib import import_module
from typing import Any

import typer

from emgd.daemon.errors import USER_ERRORS, user_message
from emgd.daemon.tools.cli.help import PlainCommand, PlainGroup
from emgd.models.errors import ModelWarning

COMMANDS = {
    "Get started": ("demo", "devices", "calibrate"),
    "Run": (
        "run",
        "status",
        "listen",
        "bridge",
        "lock",
        "unlock",
        "monitor",
        "service",
        "simulate",
    ),
    "Work with recordings": ("info", "train", "adapt", "replay"),
    "Study": ("evaluate", "channels", "compare"),
}
BAD_INPUT_STATUS = 2


def _load(name: str) -> Any:
    return import_module(f"emgd.daemon.tools.cli.commands.{name}").command


def _summary(command: Any) -> str:
    text = command.info.help if isinstance(command, typer.Typer) else inspect.getdoc(command)
    return str(text).partition("\n\n")[0]


def _overview() -> str:
    """The program's own help. Typer's takes twice as long to appear."""
    lines = [
        "Usage: emgd COMMAND [OPTIONS]\n",
        "Turn forearm muscle signals (sEMG) into gesture events. New here? Try: emgd demo",
    ]
    for group, names in COMMANDS.items():
        lines.append(f"\n{group}:")
        for name in names:
            summary = _summary(_load(name))
            lines += textwrap.wrap(
                summary, 80, initial_indent=f"  {name:11}", subsequent_indent=" " * 13
            )
    return "\n".join([*lines, "\nemgd COMMAND --help tells more, and emgd --version the version."])


def build_app(wanted: str) -> typer.Typer:
    """Only ``wanted`` is imported if it is a command; otherwise all are, to suggest one."""
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(lambda: None)
    known = [name for names in COMMANDS.values() for name in names]
    for name in [wanted] if wanted in known else known:
        if isinstance(command := _load(name), typer.Typer):
            for subcommand in command.registered_commands:
                subcommand.cls = PlainCommand
            app.add_typer(command, name=name, cls=PlainGroup)
        else:
            app.command(name, cls=PlainCommand)(command)
    return app


def _format_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    kind = "warning" if issubclass(category, ModelWarning) else category.__name__
    return f"emgd: {kind}: {user_message(message)}\n"


def main() -> None:
    """Run the command named on the command line."""
    # The matrices are small: more BLAS threads only spin. This must precede importing numpy.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a gesture's name may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = _format_warning
    try:
        match sys.argv[1:]:
            case [] | ["-h" | "--help", *_]:
                print(_overview())
            case ["--version"]:
                print("emgd", import_module("importlib.metadata").version("emgd"))
            case [wanted, *_]:
                build_app(wanted)(prog_name="emgd")
    except USER_ERRORS as error:
        print(f"emgd: {user_message(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
