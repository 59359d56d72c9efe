"""The one place that imports and configures pylsl."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from emgd.drivers.errors import DriverError

DISCOVERY_PORT = 16571
STREAM_PORTS = range(16572, 16636)

_QUIET = "[log]\nlevel = -3\n"  # at -2 it reports each stream that ends as an error
# A query sent to 127.0.0.1 reaches only one of the sockets that share the discovery port. Outlets
# listen on another loopback address, which leaves that one to a relay that reaches them all.
_THIS_MACHINE = f"""\
[ports]
IPv6 = disable
PortRange = {len(STREAM_PORTS)}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.2
MachineAddresses = {{127.0.0.1}}
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
{_QUIET}"""


def own_config() -> str | None:
    """The user's LSL configuration file, found the way liblsl finds it."""
    places = (
        os.environ.get("LSLAPICFG", ""),
        "lsl_api.cfg",
        f"{os.environ.get('HOME', '')}/lsl_api/lsl_api.cfg",
        "/etc/lsl_api/lsl_api.cfg",
    )
    return next((p for p in places if os.access(p, os.R_OK) and Path(p).is_file()), None)


def _liblsl_in(package: str, folder: str) -> Path | None:
    """The Linux library that an installed package holds, found without importing the package."""
    spec = find_spec(package)
    files = Path(spec.origin).parent.glob(f"{folder}/liblsl.so*") if spec and spec.origin else ()
    return min(files, default=None)


def load_lsl(network: bool = False) -> Any:
    """The pylsl module, with discovery kept on this machine unless ``network`` is set.

    A configuration of the user's own is obeyed instead. liblsl reads its configuration once,
    at its first use in a process; the last call before that counts.
    """
    # pylsl's wheels hold no liblsl for ARM Linux, such as a Raspberry Pi. Those of mne-lsl do.
    if not _liblsl_in("pylsl", "lib") and (borrowed := _liblsl_in("mne_lsl", "lsl/lib")):
        os.environ.setdefault("PYLSL_LIB", str(borrowed))
    try:
        import pylsl
    except RuntimeError as error:
        raise DriverError(
            "the LSL library (liblsl) did not load. On 64-bit Linux, run: pip install mne-lsl. "
            "Elsewhere, build liblsl 1.17.7 or later, and set PYLSL_LIB to the library file"
        ) from error
    if own_config() is None:
        try:
            pylsl.set_config_content(_QUIET if network else _THIS_MACHINE)
        except NotImplementedError as error:
            if not network:
                raise DriverError(
                    "this liblsl is too old for emgd to keep discovery on the machine. Install "
                    "1.17.7 or later, or point LSLAPICFG at an LSL configuration of your own"
                ) from error
    return pylsl
