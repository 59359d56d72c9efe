"""Errors that the user can put right."""


class ModelError(ValueError):
    """A bad model, recipe or training set. The message names the cause and the cure."""
