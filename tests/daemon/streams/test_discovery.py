"""LSL's default ports, in a network namespace of the test's own that has no way out."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import need_program

SCENE = Path(__file__).parents[2] / "support" / "two_arms.py"
SOME_NETWORK = (
    "ip link add name here type veth peer name there && ip address add 192.0.2.1/24 dev here && "
    "ip link set dev here up && ip link set dev there up && ip route add default dev here"
)


@pytest.mark.parametrize("network", ["true", SOME_NETWORK], ids=["loopback", "with-a-network"])
def test_a_program_with_no_configuration_finds_both_arms_but_the_network_does_not(
    network, tmp_path
):
    need_program("ip", "iproute2")
    isolated = [need_program("unshare", "util-linux"), "--map-root-user", "--net", "sh", "-c"]
    if subprocess.run([*isolated, network], capture_output=True).returncode:
        pytest.skip("this kernel or container allows no private network")
    if Path("/etc/lsl_api/lsl_api.cfg").exists():
        pytest.skip("this machine has an LSL configuration of its own")
    environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
    environment |= {"HOME": str(tmp_path), "PYTHONPATH": str(SCENE.parents[2])}
    script = f'ip link set dev lo up && {network} && exec "$0" "$1"'
    result = subprocess.run(
        [*isolated, script, sys.executable, SCENE],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout)
    roles = ("detail", "events", "signal", "state")
    assert seen["both"] == [f"{arm}-{role}" for arm in ("left", "right") for role in roles]
    assert seen["left alone"] == seen["both"][:4]
    assert seen["heartbeats"] == [[0, 0, 0, 0]] * 2
    assert seen["discovery addresses"] == ["127.0.0.1", "127.0.0.2"]
