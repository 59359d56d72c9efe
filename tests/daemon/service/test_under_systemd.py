"""The installed unit's own command line, in the environment that systemd would give it."""

import os
import re
import shlex
import signal
import stat
import subprocess

from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.drivers.simulation.wearer import SimulatedWearer
from tests.support.notify_socket import NotifySocket
from tests.support.programs import run_emgd, wait_until


def test_a_whole_life_under_the_notify_protocol(tmp_path_factory, stream_name):
    home = tmp_path_factory.mktemp("unit")
    runtime = home / "emgd" / stream_name
    environment = os.environ | {"XDG_CONFIG_HOME": str(home), "RUNTIME_DIRECTORY": str(runtime)}
    run_emgd("service", "install", "--user", "--name", stream_name, env=environment, check=True)
    unit = (home / f"systemd/user/emgd-{stream_name}.service").read_text()
    config = home / "emgd" / f"{stream_name}.toml"
    config.write_text(config.read_text() + f'port = "{home / "port"}"\n')
    environment |= {"NOTIFY_SOCKET": str(home / "notify"), "WATCHDOG_USEC": "300000"}

    def hears(start, since=0):
        """The position of the next message that begins so."""
        return wait_until(
            lambda: [
                n
                for n, one in enumerate(systemd.messages())
                if n >= since and one.startswith(start)
            ]
        )[0]

    words = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit)[1])
    with (
        NotifySocket(home / "notify") as systemd,
        subprocess.Popen(words, env=environment, umask=0o077) as daemon,
    ):
        try:
            hears("READY=1")
            hears("WATCHDOG=1", since=hears("STATUS=fault/no-device"))
            assert stat.S_IMODE((runtime / "control").stat().st_mode) == 0o660

            with (
                simulate_device(load_profile("envelope"), port=home / "port") as board,
                board.playing(SimulatedWearer.envelope_board().read),
            ):
                hears("STATUS=ready")
                config.write_text("no such key = 1")
                daemon.send_signal(signal.SIGHUP)
                reloaded = hears("READY=1", since=hears("RELOADING=1\nMONOTONIC_USEC="))
                hears("WATCHDOG=1", since=reloaded)

            daemon.terminate()
            hears("STOPPING=1")
            assert daemon.wait() == 0
        finally:
            daemon.kill()
