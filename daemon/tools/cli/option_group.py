"""Lets several commands share a group of options."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

CommandFunction = Callable[..., None]


def option_group(
    parameter: str, build: Callable[..., object]
) -> Callable[[CommandFunction], CommandFunction]:
    """A decorator: a command gains the options of ``build``, and its result as ``parameter``."""
    added = inspect.signature(build).parameters

    def decorate(command: CommandFunction) -> CommandFunction:
        kept = [
            one for one in inspect.signature(command).parameters.values() if one.name != parameter
        ]
        parameters = kept + [one.replace(kind=one.KEYWORD_ONLY) for one in added.values()]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            built = build(**{name: arguments.pop(name) for name in added})
            command(**arguments, **{parameter: built})

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        return wrapper

    return decorate
