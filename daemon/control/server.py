"""The answering side of the control socket, and the claim on a daemon's name."""

import logging
import os
import socket
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from emgd.daemon.control.messages import LARGEST_MODEL_BYTES, Reply
from emgd.daemon.control.paths import SOCKET_NAME, is_trusted, runtime_folder, socket_address
from emgd.daemon.errors import UsageError
from emgd.models.errors import ModelError

Answer = Callable[[str, bytes], Reply]
"""Maps a request and its content to the reply. It runs on a thread of the server's."""

_PATIENCE_S = 10.0

log = logging.getLogger(__name__)


@contextmanager
def claim_name(name: str) -> Iterator[socket.socket]:
    """Hold ``name`` while the block runs, and give its listening control socket."""
    folder = runtime_folder(name)
    taken = UsageError(
        f"a daemon named {name} is already running. Stop it, or give this one another --name"
    )
    with ExitStack() as stack:
        # An abstract socket holds the name against other users too, and dies with the process.
        # Daemons under different LSL configurations need not see each other's streams.
        realm = zlib.crc32(os.fsencode(os.environ.get("LSLAPICFG", "")))
        try:
            stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0emgd/{realm:x}/{name}")
        except OSError:
            raise taken from None
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            _make_folder(folder)
            with socket_address(folder) as address, socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(address) == 0:
                    raise taken
                (folder / SOCKET_NAME).unlink(missing_ok=True)
                listener.bind(address)
            stack.callback(_remove, folder)
            (folder / SOCKET_NAME).chmod(0o660)
        except OSError as error:
            raise UsageError(
                f"cannot make the control socket in {folder}: {error.strerror}. "
                "Set XDG_RUNTIME_DIR to a folder of your own"
            ) from error
        listener.listen()
        yield listener


def serve(listener: socket.socket, answer: Answer) -> None:
    """Answer in the background, each request on its own thread so that none holds up another."""

    def accept() -> None:
        with suppress(OSError):
            while True:
                link, _ = listener.accept()
                threading.Thread(target=_reply, args=(link, answer), daemon=True).start()

    threading.Thread(target=accept, name="control", daemon=True).start()


def _reply(link: socket.socket, answer: Answer) -> None:
    with link, link.makefile("rb") as reader, suppress(OSError):
        link.settimeout(_PATIENCE_S)
        request = reader.readline(32).decode(errors="replace").strip()
        content = reader.read(LARGEST_MODEL_BYTES + 1)
        try:
            if len(content) > LARGEST_MODEL_BYTES:
                raise ModelError(
                    f"it is over {LARGEST_MODEL_BYTES // 10**6} MB. Start the daemon with --model"
                )
            reply = answer(request, content)
        except (ModelError, UsageError) as error:
            reply = Reply(error=str(error))
        except Exception as error:
            log.exception("a control request failed")
            reply = Reply(error=f"the request failed ({error!r}). Look at the daemon's log")
        link.sendall(msgspec.json.encode(reply))


def _make_folder(folder: Path) -> None:
    folder.parent.mkdir(mode=0o700, exist_ok=True)
    if not is_trusted(folder):
        raise PermissionError(0, "it belongs to someone else")
    folder.mkdir(mode=0o700, exist_ok=True)


def _remove(folder: Path) -> None:
    with suppress(OSError):
        (folder / SOCKET_NAME).unlink()
        folder.rmdir()
