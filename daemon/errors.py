"""Errors that the user can put right."""


class UsageError(ValueError):
    """A bad option or configuration. The message names the cause and the cure."""
