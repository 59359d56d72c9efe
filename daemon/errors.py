"""Errors that the user can put right."""

from emgd.drivers.errors import DriverError
from emgd.models.errors import ModelError


class UsageError(ValueError):
    """A bad option or configuration. The message names the cause and the cure."""


USER_ERRORS = (DriverError, ModelError, UsageError)
"""Those whose message is all that the user should see."""
