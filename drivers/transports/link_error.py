"""How a transport says that its link is down."""

from emgd.drivers.errors import DriverError
from emgd.drivers.source import LinkFault


class LinkError(DriverError):
    """A source reports it to its sink and tries again. The message names cause and cure."""

    def __init__(self, reason: LinkFault, detail: str) -> None:
        super().__init__(detail)
        self.reason: LinkFault = reason
