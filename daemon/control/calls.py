"""The asking side of the control socket."""

import os
import socket
from pathlib import Path

import msgspec

from emgd.daemon.control.messages import LARGEST_MODEL_BYTES, Reply, Status, Taken
from emgd.daemon.control.paths import is_trusted, runtime_folders, socket_address
from emgd.daemon.errors import UsageError
from emgd.daemon.names import DEFAULT_NAME
from emgd.models.errors import ModelError


class NoDaemonError(UsageError):
    """No daemon of that name answers."""


def read_status(name: str = DEFAULT_NAME) -> Status:
    """The status of the running daemon ``name``; raises ``NoDaemonError`` if none answers."""
    reply = _ask(name, b"status\n", timeout_s=5.0)
    if reply.status is None:
        raise NoDaemonError(reply.error)
    return reply.status


def set_locked(is_locked: bool, name: str = DEFAULT_NAME) -> Status:
    """Lock or unlock the running daemon ``name``, and give its status once that is done."""
    reply = _ask(name, b"lock\n" if is_locked else b"unlock\n", timeout_s=5.0)
    if reply.status is None:
        raise UsageError(reply.error)
    return reply.status


def take_model(path: str | os.PathLike[str], name: str = DEFAULT_NAME) -> Taken:
    """Hand a model file to the running daemon ``name``, and wait until it is in use.

    The daemon stores a copy, and keeps the one before. If it refuses the model, it goes on with
    the old one, and this raises ``ModelError`` with the reason.
    """
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}. Check the path") from error
    reply = _ask(name, b"model\n" + content, timeout_s=30.0)
    if reply.taken is None:
        raise ModelError(f"the daemon {name} refused {path}: {reply.error}")
    return reply.taken


def fetch_model(name: str = DEFAULT_NAME) -> bytes:
    """The content of the model file in use, which a system service keeps out of others' reach."""
    reply = _ask(name, b"fetch\n", timeout_s=30.0)
    if reply.model is None:
        raise ModelError(reply.error)
    return reply.model


def _ask(name: str, request: bytes, timeout_s: float) -> Reply:
    if not hasattr(socket, "AF_UNIX"):
        raise NoDaemonError(
            "the daemon does not run on Windows. Run this command on the daemon's machine, or "
            "follow it from here with emgd listen --network"
        )
    problem = f"no daemon named {name} is running. Start one with emgd run, or check --name"
    for folder in runtime_folders(name):
        try:
            with socket.socket(socket.AF_UNIX) as link, socket_address(folder) as address:
                if not is_trusted(folder):
                    continue
                link.settimeout(timeout_s)
                link.connect(address)
                link.sendall(request)
                link.shutdown(socket.SHUT_WR)
                answer = b"".join(iter(lambda: link.recv(65536), b""))
            return msgspec.json.decode(answer, type=Reply)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            continue
        except PermissionError:
            problem = (
                f"no permission to reach the daemon {name} in {folder}. "
                "Join its group (sudo usermod -aG emgd $USER), and log in again"
            )
        except (OSError, msgspec.DecodeError) as error:
            raise NoDaemonError(
                f"the daemon {name} does not answer ({error}). Look at its log, or restart it"
            ) from error
    raise NoDaemonError(problem)
