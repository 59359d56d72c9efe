"""Each command's help, with its options as people type them. Typer would show Python's types."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup


def as_typed(parameter: Any) -> str:
    """An option or argument, such as ``--output, -o MODEL`` or ``FILE...``."""
    value = str(parameter.metavar or parameter.name.upper())
    if parameter.param_type_name == "argument":
        return value.removesuffix("...") + ("" if parameter.nargs == 1 else "...")
    flags = ", ".join(parameter.opts + parameter.secondary_opts)
    return flags if parameter.is_flag else f"{flags} {value}"


def described(parameter: Any) -> str:
    """Its help, with its default."""
    text, default = str(parameter.help or ""), parameter.default
    if default is None or default is False or parameter.required or "Default" in text:
        return text
    shown = "on" if default is True else f"{default:g}" if type(default) is float else default
    return f"{text} Default: {shown}.".lstrip()


def _write_help(command: Any, context: Any, formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
    usage = []
    for parameter in command.get_params(context):
        typed, is_argument = as_typed(parameter), parameter.param_type_name == "argument"
        if is_argument or parameter.required:
            usage.append(typed.split(", ")[-1] if parameter.required else f"[{typed}]")
        if not parameter.hidden:
            title = getattr(parameter, "rich_help_panel", None) or "Options"
            sections["Arguments" if is_argument else title].append((typed, described(parameter)))
    for name, subcommand in getattr(command, "commands", {}).items():
        sections["Commands"].append((name, subcommand.help.partition("\n\n")[0]))
        usage = ["COMMAND"]
    formatter.write_usage(context.command_path, " ".join([*usage, "[OPTIONS]"]))
    formatter.write_paragraph()
    formatter.write_text(command.help or "")
    for title in sorted(sections, key=lambda title: (title != "Arguments", title != "Options")):
        with formatter.section(title):
            formatter.write_dl(sections[title], col_max=24)


class PlainCommand(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


class PlainGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)
