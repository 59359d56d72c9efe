"""Writes the unit, the configuration and the udev rule for one daemon."""

import grp
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from platformdirs import user_config_path

from emgd.daemon.control.paths import stored_model_path
from emgd.daemon.errors import UsageError
from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.daemon.service.program import command_line, program_words

_DEVICE_GROUPS = ("dialout", "uucp", "bluetooth")


@dataclass(frozen=True)
class Service:
    """The daemon ``name``, as a service of the system or of this user."""

    name: str
    is_user: bool
    bridge: Mapping[str, str] | None = None
    """If its bridge is to be a service too: the settings of that unit that depend on the target."""

    def __post_init__(self) -> None:
        check_name(self.name)

    @property
    def unit(self) -> str:
        return DEFAULT_NAME if self.name == DEFAULT_NAME else f"emgd-{self.name}"

    @property
    def config_path(self) -> Path:
        return self._settings_folder / "emgd" / f"{self.name}.toml"

    def install(self, root: Path) -> Iterator[str]:
        """Write the files below ``root``, and say what became of each."""
        scope = "user" if self.is_user else "system"
        unit_path = self._settings_folder / "systemd" / scope / f"{self.unit}.service"
        files = [(unit_path, self._unit_text(), False), (self.config_path, self._config(), True)]
        if self.bridge:
            bridge_path = unit_path.with_name(f"{self.unit}-bridge.service")
            files.append((bridge_path, self._unit_text("-bridge", self.bridge), False))
        if not self.is_user:
            files += [
                (Path("/etc/sysusers.d/emgd.conf"), _shipped("emgd.sysusers"), True),
                (Path("/etc/udev/rules.d/70-emgd.rules"), _shipped("70-emgd.rules"), True),
            ]
        for path, text, is_users_to_edit in files:
            target = root / path.relative_to("/")
            try:
                yield _put(target, text.encode(errors="surrogateescape"), is_users_to_edit)
            except OSError as error:
                cure = "Check that folder"
                if isinstance(error, PermissionError) and not self.is_user:
                    cure = "Run this with sudo, or pass --user for a service of your own"
                raise UsageError(f"cannot write {target}: {error.strerror}. {cure}") from error

    def next_steps(self) -> list[tuple[str, str]]:
        """(purpose, command) of what is left to the user."""
        name = "" if self.name == DEFAULT_NAME else f" --name {self.name}"
        systemctl = "systemctl --user" if self.is_user else "sudo systemctl"
        start = f"{systemctl} daemon-reload && {systemctl} enable --now {self.unit}"
        start += f" {self.unit}-bridge" if self.bridge else ""
        if self.is_user:
            access = [("Keep it running while you are logged out", "loginctl enable-linger")]
        else:
            access = [
                ("Create the service's account", "sudo systemd-sysusers"),
                (
                    "Load the udev rule, then plug the board in again",
                    "sudo udevadm control --reload",
                ),
                ("Let yourself control it, from your next login", "sudo usermod -aG emgd $USER"),
            ]
        return [
            *access,
            ("Start it, now and at every boot", start),
            ("Check the signal", f"emgd status{name}"),
            ("Teach it your gestures", f"emgd calibrate{name}"),
        ]

    @property
    def _settings_folder(self) -> Path:
        return user_config_path().absolute() if self.is_user else Path("/etc")

    def _unit_text(self, suffix: str = "", settings: Mapping[str, str] | None = None) -> str:
        words = [*program_words(), "run", "--config", str(self.config_path), "--name", self.name]
        # A group that does not exist would keep the unit from starting.
        groups = [name for name in _DEVICE_GROUPS if _is_group(name)]
        values = {
            "Description": f"Gesture events from muscle signals ({self.name})",
            "ExecStart": command_line(words),
            "SyslogIdentifier": self.unit + suffix,
            "SupplementaryGroups": " ".join(groups),
            "StateDirectory": f"emgd/{self.name}",
            "RuntimeDirectory": f"emgd/{self.name}",
            **(settings or {}),
        }
        return re.sub(
            rf"(?m)^({'|'.join(values)})=.*",
            lambda line: f"{line[1]}={values[line[1]]}",
            _shipped(f"{'user/' if self.is_user else ''}emgd{suffix}.service"),
        )

    def _config(self) -> str:
        state = (
            stored_model_path(self.name).parent if self.is_user else f"/var/lib/emgd/{self.name}"
        )
        return _shipped("emgd.toml").replace("/var/lib/emgd/emgd", str(state))


def _shipped(name: str) -> str:
    return resources.files("emgd.systemd").joinpath(name).read_text(encoding="utf-8")


def _is_group(name: str) -> bool:
    try:
        return bool(grp.getgrnam(name))
    except KeyError:
        return False


def _put(path: Path, content: bytes, is_users_to_edit: bool) -> str:
    """Nothing is lost: what the user edits is left alone, and a differing unit is set aside."""
    note = ""
    if path.exists() or path.is_symlink():
        if is_users_to_edit or (path.is_file() and path.read_bytes() == content):
            return f"kept   {path}"
        previous = path.replace(path.with_name(f"{path.name}.previous"))
        note = f" (the old one is now {previous.name})"
    # The modes are set outright: under a strict umask the service could not read its settings.
    for folder in reversed(path.parents):
        if not folder.exists():
            folder.mkdir()
            folder.chmod(0o755)
    path.write_bytes(content)
    path.chmod(0o644)
    return f"wrote  {path}{note}"
