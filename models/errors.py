"""Errors that the user can put right."""

from collections.abc import Iterable

_MOST_LISTED = 3


class ModelError(ValueError):
    """A bad model, recipe or training set. The message names the cause and the cure.

    It puts arguments and calls in backticks, as they are written in Python: `channels`,
    `kind="envelope"`, `train()`. The command line shows its own flags in their place.
    """


class ModelWarning(UserWarning):
    """Something that the user should know of the recordings. Worded as a ``ModelError`` is."""


def list_a_few(names: Iterable[str], n_most: int = _MOST_LISTED) -> str:
    """The distinct names for a message, such as "a.csv, b.csv, c.csv and 37 more"."""
    distinct = list(dict.fromkeys(names))
    n_more = len(distinct) - n_most
    return ", ".join(distinct[:n_most]) + (f" and {n_more} more" if n_more > 0 else "")
