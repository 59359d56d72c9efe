import grp
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

from emgd.daemon.config import Config, load_config
from emgd.daemon.control import paths
from emgd.daemon.service.program import command_line, find_obstacle
from tests.support.programs import need_program, run_emgd

UNIT = "etc/systemd/system/emgd.service"


def install(root, *options, **run_options):
    result = run_emgd("service", "install", "--root", root, *options, **run_options)
    assert result.returncode == 0, result.stderr
    return result


def settings(unit):
    return dict(re.findall(r"(?m)^(\w+)=(.*)", unit.read_text()))


def analyze(*words, **options):
    program = need_program("systemd-analyze", "systemd")
    result = subprocess.run([program, *words], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Two system services, installed under a strict umask."""
    folder = tmp_path_factory.mktemp("root")
    install(folder, umask=0o077)
    install(folder, "--name", "left", umask=0o077)
    return folder


@pytest.mark.parametrize("unit", [UNIT, "etc/systemd/system/emgd-left.service"])
def test_the_system_unit_is_valid_and_hardened(root, unit):
    analyze("verify", "--recursive-errors=no", root / unit)
    analyze("security", "--offline=true", "--threshold=20", root / unit)


def test_the_user_unit_is_valid_wherever_its_settings_lie(tmp_path):
    home = tmp_path / "my 100% $settings"
    result = install("/", "--user", env=os.environ | {"XDG_CONFIG_HOME": str(home)})
    unit = home / "systemd/user/emgd.service"
    analyze("verify", "--user", "--recursive-errors=no", unit)
    assert f'"{tmp_path}/my 100%% $$settings/emgd/emgd.toml"' in settings(unit)["ExecStart"]
    assert (home / "emgd/emgd.toml").is_file()
    assert "systemctl --user enable --now emgd" in result.stdout
    assert "sudo" not in result.stdout


def test_the_unit_starts_this_installation_with_groups_that_exist(root):
    unit = settings(root / UNIT)
    words = shlex.split(unit["ExecStart"])
    assert Path(words[0]).parent == Path(sys.executable).parent
    assert words[-5:] == ["run", "--config", "/etc/emgd/emgd.toml", "--name", "emgd"]
    assert all(grp.getgrnam(name) for name in unit["SupplementaryGroups"].split())


def test_each_arm_has_folders_of_its_own_that_clients_find(root, monkeypatch):
    left = settings(root / "etc/systemd/system/emgd-left.service")
    folder = Path("/run", left["RuntimeDirectory"])
    assert folder in paths.runtime_folders("left")
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(folder))
    assert paths.runtime_folder("left") == folder
    assert left["ExecStart"].endswith("--config /etc/emgd/left.toml --name left")
    assert left["StateDirectory"] != settings(root / UNIT)["StateDirectory"]
    assert f"/var/lib/{left['StateDirectory']}/" in (root / "etc/emgd/left.toml").read_text()


def test_the_service_can_read_what_was_written(root):
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in root.rglob("*")}
    assert modes == {(True, 0o755), (False, 0o644)}


def test_the_example_configuration_shows_every_key(root, tmp_path):
    example = root / "etc/emgd/emgd.toml"
    assert load_config(example).device == "envelope"
    everything = tmp_path / "all.toml"
    everything.write_text(re.sub(r"(?m)^#(?=\w)", "", example.read_text()))
    assert None not in msgspec.structs.astuple(load_config(everything))
    keys = set(re.findall(r"(?m)^(\w+) =", everything.read_text()))
    assert keys == set(Config.__struct_fields__) - {"name"}


def test_the_account_is_one_that_systemd_creates(root):
    program = need_program("systemd-sysusers", "systemd")
    words = [program, "--dry-run", f"--root={root}"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    assert f"Creating user '{settings(root / UNIT)['User']}'" in result.stderr


def test_installing_again_loses_nothing(root, tmp_path):
    shutil.copytree(root, tmp_path, dirs_exist_ok=True)
    edited = [tmp_path / "etc/emgd/emgd.toml", tmp_path / "etc/udev/rules.d/70-emgd.rules"]
    for path in [*edited, tmp_path / UNIT]:
        path.write_text("# mine")
    output = install(tmp_path).stdout
    for path in [*edited, tmp_path / f"{UNIT}.previous"]:
        assert path.read_text() == "# mine"
    assert f"kept   {edited[0]}" in output
    assert (tmp_path / UNIT).read_text() == (root / UNIT).read_text()


@pytest.mark.parametrize(("name", "cause"), [("../up", "name"), ("arm", "cannot write")])
def test_bad_input_gets_one_message(tmp_path, name, cause):
    (tmp_path / "etc").touch()
    result = run_emgd("service", "install", "--root", tmp_path, "--name", name)
    assert result.returncode == 2
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_program_out_of_the_services_reach_is_noticed():
    assert "cannot see /home" in find_obstacle([Path("/usr/bin"), Path("/home/a/.venv/bin/python")])
    assert "may not read /proc/self/environ" in find_obstacle([Path("/proc/self/environ")])
    assert find_obstacle([Path("/usr/bin/env")]) is None


def test_words_reach_systemd_unchanged():
    line = command_line(["/opt/a $b/emgd", "run", '5% "$x"\\'])
    assert line == r'"/opt/a $b/emgd" run "5%% \"$$x\"\\"'
