"""``emgd unlock``"""

from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.daemon.tools.cli.run_options import NameOption


def command(name: NameOption = DEFAULT_NAME) -> None:
    """Unlock a running daemon, so that gestures start again."""
    from emgd.daemon.control import set_locked

    set_locked(False, check_name(name))
    print(f"{name} is unlocked")
