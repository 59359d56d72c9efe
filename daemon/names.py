"""A daemon's name, which its streams, its socket and its files all bear."""

import re

from emgd.daemon.errors import UsageError

DEFAULT_NAME = "emgd"


def check_name(name: str) -> str:
    """Return ``name`` if it is safe in a path and in an LSL query."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise UsageError(
            f"{name!r} cannot name a daemon. Give --name up to 64 letters, digits, '_', '-' or "
            "'.', starting with a letter or digit, such as left-arm"
        )
    return name
