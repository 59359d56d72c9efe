"""How a unit starts this very installation, and whether a hardened one can."""

import re
import stat
import sys
from collections.abc import Iterable
from pathlib import Path

import emgd.daemon

_HIDDEN_FOLDERS = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
"""Those that ProtectHome= and PrivateTmp= take away."""


def program_words() -> list[str]:
    """The start of a command line that runs ``emgd``."""
    script = Path(sys.executable).with_name("emgd")
    return [str(script)] if script.is_file() else [sys.executable, "-P", "-m", "emgd.daemon"]


def command_line(words: Iterable[str]) -> str:
    """``words`` as ExecStart= takes them, with nothing left for systemd to expand or split."""
    quoted = []
    for index, word in enumerate(words):
        word = re.sub(r'["\\]', r"\\\g<0>", word).replace("\n", r"\n").replace("%", "%%")
        word = word.replace("$", "$$") if index else word  # the program's path is not expanded
        quoted.append(word if re.fullmatch(r"[\w./-]+", word) else f'"{word}"')
    return " ".join(quoted)


def installed_paths() -> list[Path]:
    """The interpreter and the code that the service will need."""
    paths = [Path(sys.executable), Path(emgd.daemon.__file__)]
    return paths + [path.resolve() for path in paths]


def find_obstacle(paths: Iterable[Path]) -> str | None:
    """What keeps the system service from one of ``paths``, if anything does."""
    for path in paths:
        for folder in _HIDDEN_FOLDERS:
            if path.is_relative_to(folder):
                return f"the service cannot see {folder}, where {path} lies"
        for part in (*reversed(path.parents), path):
            if not part.stat().st_mode & (stat.S_IXOTH if part.is_dir() else stat.S_IROTH):
                return f"the service's account may not read {part}"
    return None
