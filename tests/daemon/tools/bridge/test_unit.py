import os
import re
import subprocess

import pytest

from tests.support.programs import need_program, run_emgd


def install(root, *options, **how):
    return run_emgd("service", "install", "--root", root, "--name", "left", *options, **how)


def checked_settings(root, result, *scope):
    assert result.returncode == 0, result.stderr
    assert "enable --now emgd-left emgd-left-bridge" in result.stdout
    (unit,) = root.rglob("emgd-left-bridge.service")
    analyze = need_program("systemd-analyze", "systemd")
    subprocess.run([analyze, "verify", *scope, "--recursive-errors=no", unit], check=True)
    if not scope:
        subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)
    return dict(re.findall(r"(?m)^(\w+)=(.*)", unit.read_text()))


def test_the_system_unit_is_valid_hardened_and_may_reach_its_target_alone(tmp_path):
    result = install(tmp_path, "--bridge", "osc://127.0.0.9:9000", "--map", "two-site")
    settings = checked_settings(tmp_path, result)
    words = ' bridge --name left --to "osc://127.0.0.9:9000" --map two-site'
    assert settings["ExecStart"].endswith(words)
    assert settings["IPAddressAllow"] == "localhost 127.0.0.9"


def test_a_user_unit_keeps_the_shells_ros_settings_and_the_maps_whole_path(tmp_path):
    (tmp_path / "rclpy.py").touch()
    (tmp_path / "my.toml").write_text('[gestures]\nfist = "close"')
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "ROS_DOMAIN_ID": "7"}
    options = ("--user", "--bridge", "ros2", "--map", "my.toml")
    result = install(tmp_path, *options, env=environment, cwd=tmp_path)
    settings = checked_settings(tmp_path, result, "--user")
    assert settings["ExecStart"].endswith(f"--to ros2 --map {tmp_path}/my.toml")
    assert {f'"PYTHONPATH={tmp_path}"', '"ROS_DOMAIN_ID=7"'} <= set(settings["Environment"].split())


@pytest.mark.parametrize("options", [("--bridge", "ros"), ("--map", "sleeve")])
def test_nothing_is_written_for_a_bad_bridge(tmp_path, options):
    result = install(tmp_path, *options)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "--bridge" in result.stderr
