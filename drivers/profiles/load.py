"""Finds and reads a profile, by built-in name or by path."""

import os
import re
from difflib import get_close_matches
from pathlib import Path

from msgspec.structs import replace

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import BrainFlowLink, Profile
from emgd.drivers.text.toml import read_toml

_BUILTIN_FOLDER = Path(__file__).with_name("builtin")
_BRAINFLOW = re.compile(r"brainflow(:|$)", re.IGNORECASE)


def builtin_names() -> list[str]:
    """The names that ``load_profile`` knows."""
    return sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))


def profile_path(name_or_path: str | Path) -> Path:
    """The file behind a value of ``--device``."""
    text, names = str(name_or_path), builtin_names()
    if text.lower() in names:
        return _BUILTIN_FOLDER / f"{text.lower()}.toml"
    if _BRAINFLOW.match(text):
        raise DriverError(f"{text} has no profile file. docs/profiles.md shows how to write one")
    if text.startswith("/dev/"):
        raise DriverError(
            f"--device takes a profile, and {text} is a port. Try --device text --port {text}, "
            f"or let `emgd devices {text}` find the profile"
        )
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)
    if text and (path.suffix or len(path.parts) > 1 or os.path.lexists(path)):
        return path
    hint = "".join(f" Did you mean {near}?" for near in get_close_matches(text.lower(), names, 1))
    raise DriverError(
        f"--device {text!r} is no built-in profile.{hint} "
        f"Give one of {', '.join(names)}, brainflow:BOARD, or the path of a TOML profile"
    )


def load_profile(name_or_path: str | Path) -> Profile:
    """A built-in profile, the one in a TOML file, or one for ``brainflow:BOARD``."""
    if _BRAINFLOW.match(str(name_or_path)):
        return _brainflow_profile(str(name_or_path))
    path = profile_path(name_or_path)
    profile = read_toml(path, Profile)
    return replace(profile, name=profile.name or path.stem)


def builtin_profiles() -> list[Profile]:
    """All of them, by name."""
    return [load_profile(name) for name in builtin_names()]


def _brainflow_profile(text: str) -> Profile:
    """From ``brainflow:BOARD``, which ``,KEY=VALUE`` may follow for each of its parameters."""
    board, *settings = re.split(r",\s*(?=\w+=)", text.partition(":")[2])
    params = {key: value for key, _, value in (setting.partition("=") for setting in settings)}
    return Profile(f"brainflow:{board}", brainflow=BrainFlowLink(board, dict(params)))
