"""Errors that the user can put right, and their wording on the command line."""

import re
import shlex

from emgd.drivers.errors import DriverError
from emgd.models.errors import ModelError


class UsageError(ValueError):
    """A bad option or configuration. The message names the cause and the cure."""


USER_ERRORS = (DriverError, ModelError, UsageError)
"""Those whose message is all that the user should see."""

_RENAMED_FLAGS = {"kind": "signal", "mains_hz": "mains", "relock_s": "relock"}
_PYTHON_TERM = re.compile(r"`([a-z_]+)(\(\)|\.[a-z_]+)?(?:=([^`]+))?`")


def user_message(error: BaseException | str) -> str:
    """The message, with a flag or command for each Python term that it has in backticks.

    `channels` becomes --channels, `kind="envelope"` --signal envelope, `one_gesture=True`
    --one-gesture, `segmenter.window_s=1` --set segmenter.window_s=1, and `train()` emgd train.
    """
    return _PYTHON_TERM.sub(_as_typed, str(error))


def _as_typed(term: re.Match[str]) -> str:
    name, ending, value = term.groups()
    if ending:
        return f"emgd {name}" if ending == "()" else f"--set {term[0].strip('`')}"
    flag = "--" + _RENAMED_FLAGS.get(name, name).replace("_", "-")
    return flag if value in (None, "True") else flag + " " + shlex.quote(value.strip("\"'"))
