"""A daemon's name, which its streams, its socket and its files all bear."""

import re
import socket

from emgd.daemon.errors import UsageError

DEFAULT_NAME = "emgd"


def source_id(name: str, role: str) -> str:
    """A stream's identity. With the host in it, no inlet recovers onto another machine's daemon."""
    return f"emgd-{socket.gethostname()}-{name}-{role}"


def check_name(name: str) -> str:
    """Return ``name`` if it is safe in a path and in an LSL query."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise UsageError(
            f"{name!r} cannot name a daemon. Give --name up to 64 letters, digits, '_', '-' or "
            "'.', starting with a letter or digit, such as left-arm"
        )
    return name
