"""Starts two daemons and prints what unconfigured pylsl sees. Run it in a private network only."""

import json
import subprocess

import pylsl

from tests.support.daemon import Daemon

OPTIONS = ("--device", "sleeve", "--port", "absent")


def names(n_wanted):
    return sorted(info.name() for info in pylsl.resolve_bypred("name!=''", n_wanted, 20))


def heartbeat(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-state", 1, 20)[0])
    return inlet.pull_sample(20)[0]


def discovery_addresses():
    sockets = subprocess.check_output(["ss", "-Hlun", "sport = 16571"], text=True).splitlines()
    return sorted({line.split()[3].rpartition(":")[0] for line in sockets})


if __name__ == "__main__":
    with Daemon(*OPTIONS, name="left"):
        with Daemon(*OPTIONS, name="right"):
            seen = {
                "both": names(8),
                "heartbeats": [heartbeat("left"), heartbeat("right")],
                "discovery addresses": discovery_addresses(),
            }
        print(json.dumps(seen | {"left alone": names(4)}))
