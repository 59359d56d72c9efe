"""Where a daemon keeps its socket and its model."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_state_path

from emgd.daemon.names import check_name

SOCKET_NAME = "control"
_LONGEST_ADDRESS_BYTES = 103  # on macOS; Linux allows 107
_SYSTEM_RUNTIME = Path("/run/emgd")


def runtime_folder(name: str) -> Path:
    """Where a daemon started in this environment puts its socket."""
    return _from_systemd("RUNTIME_DIRECTORY", name) or _session_folder(name)


def runtime_folders(name: str) -> list[Path]:
    """Where the socket may be: the user's own daemon comes before the system service."""
    # A shell opened by su or cron has no XDG_RUNTIME_DIR, though the user's daemon may have.
    login = Path(f"/run/user/{os.getuid()}/emgd", name)
    own = [runtime_folder(name), _session_folder(name), _fallback_root() / name]
    return list(dict.fromkeys([*own, login, _SYSTEM_RUNTIME / name]))


def stored_model_path(name: str) -> Path:
    """The model of a daemon whose settings name none."""
    folder = _from_systemd("STATE_DIRECTORY", name) or user_state_path("emgd") / name
    return folder / "model.emgd"


@contextmanager
def socket_address(folder: Path) -> Iterator[str]:
    """An address for the socket in ``folder``, which may be deeper than an address holds."""
    if len(os.fsencode(folder / SOCKET_NAME)) <= _LONGEST_ADDRESS_BYTES:
        yield str(folder / SOCKET_NAME)
        return
    with tempfile.TemporaryDirectory(dir="/tmp") as shallow:  # TMPDIR may itself be deep
        Path(shallow, "link").symlink_to(folder.absolute())
        yield f"{shallow}/link/{SOCKET_NAME}"


def is_trusted(folder: Path) -> bool:
    """Anyone can make folders in /tmp, so there only the user's own count."""
    root = _fallback_root()
    return folder.parent != root or root.lstat().st_uid == os.getuid()


def _session_folder(name: str) -> Path:
    session = os.environ.get("XDG_RUNTIME_DIR", "")
    return (Path(session, "emgd") if os.access(session, os.W_OK) else _fallback_root()) / name


def _fallback_root() -> Path:
    return Path(tempfile.gettempdir(), f"emgd-{os.getuid()}")


def _from_systemd(variable: str, name: str) -> Path | None:
    """The folder that a unit sets aside, unless it is that of some other service above us."""
    check_name(name)
    folder = Path(os.environ.get(variable, "").partition(":")[0])
    if folder.parts[-2:] == ("emgd", name):
        return folder
    return folder / name if folder.name == "emgd" else None
