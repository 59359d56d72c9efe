"""An LSL configuration that stays on loopback and sees no other test process."""

import os
import uuid

N_PORTS = 64


def private_lsl_config(folder):
    base_port = 17000 + (os.getpid() % 200) * (N_PORTS + 1)
    path = folder / "lsl_api.cfg"
    path.write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {base_port}\n"
        f"BasePort = {base_port + 1}\nPortRange = {N_PORTS}\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n"
        "[log]\nlevel = -2\n"
    )
    return path
