"""``emgd lock``"""

from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.daemon.tools.cli.run_options import NameOption


def command(name: NameOption = DEFAULT_NAME) -> None:
    """Lock a running daemon: what is held ends, and no gesture starts.

    It stays locked until emgd unlock, or the model's wake gesture.
    """
    from emgd.daemon.control import set_locked

    set_locked(True, check_name(name))
    print(f"{name} is locked")
