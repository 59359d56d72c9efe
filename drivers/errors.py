"""Errors that the user can put right."""


class DriverError(ValueError):
    """A bad file, profile or device. The message names the cause and the cure."""
