"""A D-Bus of our own, so that a simulated BlueZ never meets the real one."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from emgd.drivers.errors import DriverError

_CONFIG = """\
<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>
"""
# The shell ends the bus when its input closes, which also happens if this process is killed.
_UNTIL_INPUT_CLOSES = '"$@" & exec >&-; read -r _; kill $!; wait'


@contextmanager
def private_bus() -> Iterator[str]:
    """Run a dbus-daemon that only this user can reach. Yields its address."""
    if not (program := shutil.which("dbus-daemon")):
        raise DriverError(
            "a simulated BLE device needs the program dbus-daemon. Install the package dbus-daemon "
            "(or dbus), or simulate a serial device such as --device text"
        )
    with tempfile.TemporaryDirectory(prefix="emgd-") as folder:
        address, config = f"unix:path={quote(folder)}/bus", Path(folder, "bus.conf")
        config.write_text(_CONFIG.format(address=address))
        command = [program, "--nofork", "--print-address", f"--config-file={config}"]
        with subprocess.Popen(
            ["/bin/sh", "-c", _UNTIL_INPUT_CLOSES, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must not end it before its clients
        ) as bus:
            if not (bus.stdout and bus.stdout.readline()):
                raise DriverError(
                    f"dbus-daemon cannot listen in {folder}. Set TMPDIR to a short, writable path"
                )
            yield address
