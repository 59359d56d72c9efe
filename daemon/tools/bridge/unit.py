"""What the bridge's systemd unit needs for a given target and map."""

import ipaddress
import os
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from emgd.daemon.errors import UsageError
from emgd.daemon.service.program import command_line, find_obstacle, program_words
from emgd.daemon.tools.bridge.control_map import SHIPPED_MAPS, load_map
from emgd.daemon.tools.bridge.run import parse_target

_ROS_VARIABLES = (
    *("ROS_", "RMW_", "AMENT_", "FASTDDS_", "FASTRTPS_", "CYCLONEDDS_"),
    *("PYTHONPATH", "LD_LIBRARY_PATH"),
)
"""How the names of the variables begin that a sourced ROS 2 rests on."""


def unit_settings(
    name: str, to: str | None, map_name: str | None, is_user: bool
) -> dict[str, str] | None:
    """The unit's settings by key, or None if no bridge is wanted. Bad input is refused here."""
    if not to:
        if map_name:
            raise UsageError("--map is for a bridge. Add --bridge TARGET")
        return None
    parse_target(to, "--bridge")
    words = [*program_words(), "bridge", "--name", name, "--to", to]
    if map_name:
        load_map(map_name)
        if map_name not in SHIPPED_MAPS:
            map_name = str(Path(map_name).resolve())
            if not is_user and (obstacle := find_obstacle([Path(map_name)])):
                raise UsageError(f"--map: {obstacle}. Put the map in /etc/emgd, or pass --user")
        words += ["--map", map_name]
    settings = {
        "Description": f"Bridge from gesture events to a motor ({name})",
        "ExecStart": command_line(words),
    }
    scheme = to.partition(":")[0].lower()
    if scheme == "ros2":
        settings |= {"IPAddressAllow": "any", "Environment": _ros_environment(is_user)}
    elif scheme == "osc" and (host := urlsplit(to).hostname or "") != "localhost":
        try:
            settings["IPAddressAllow"] = f"localhost {ipaddress.ip_address(host)}"
        except ValueError:  # a name needs the name server, and its address may change
            settings["IPAddressAllow"] = "any"
    return settings


def _ros_environment(is_user: bool) -> str:
    if find_spec("rclpy") is None:
        raise UsageError(
            "--bridge ros2 copies this shell's ROS 2 settings into the unit, and finds no rclpy. "
            "Run source /opt/ros/DISTRO/setup.bash first. sudo forgets it, so use a root shell "
            "or pass --user"
        )
    variables = {key: value for key, value in os.environ.items() if key.startswith(_ROS_VARIABLES)}
    if not is_user:
        variables["ROS_LOG_DIR"] = "/tmp"  # the service's own; it has no home
    return " ".join(command_line([f"{key}={value}"]) for key, value in sorted(variables.items()))
