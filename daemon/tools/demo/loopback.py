"""Keeps the demo's simulated gestures off a lab's network."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from emgd.drivers.transports.lsl_library import own_config

_LOOPBACK = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


@contextlib.contextmanager
def lsl_on_loopback() -> Iterator[None]:
    """Set aside a user's LSL configuration that reaches further. Enter before any use of LSL."""
    path = own_config()
    if path is None or re.search(rb"(?m)^\s*ResolveScope\s*=\s*machine", Path(path).read_bytes()):
        yield
        return
    with tempfile.NamedTemporaryFile("w", prefix="emgd-demo-", suffix=".cfg") as config:
        config.write(_LOOPBACK)
        config.flush()
        os.environ["LSLAPICFG"] = config.name
        yield
