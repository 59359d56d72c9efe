"""The answering side of the control socket, and the claim on a daemon's name."""

import errno
import fcntl
import logging
import os
import socket
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from emgd.daemon.control.messages import LARGEST_MODEL_BYTES, Reply
from emgd.daemon.control.paths import SOCKET_NAME, is_trusted, runtime_folder, socket_address
from emgd.daemon.errors import UsageError, user_message
from emgd.models.errors import ModelError

Answer = Callable[[str, bytes], Reply]
"""Maps a request and its content to the reply. It runs on a thread of the server's."""

_PATIENCE_S = 10.0  # with a caller that sends or reads nothing
_RETRY_S = 0.1

log = logging.getLogger(__name__)


@contextmanager
def claim_name(name: str) -> Iterator[socket.socket]:
    """Hold ``name`` while the block runs, and give its listening control socket."""
    folder = runtime_folder(name)
    taken = UsageError(
        f"a daemon named {name} is already running. Stop it, or give this one another --name"
    )
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            _make_folder(folder)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # it dies with the process
            except BlockingIOError:
                raise taken from None
            with socket_address(folder) as address, socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(address) == 0:  # an earlier release, which takes no lock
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
        if sys.platform == "linux":
            # Other users' folders are closed, but an abstract socket holds the name against them
            # too. Daemons under different LSL configurations need not see each other's streams.
            realm = zlib.crc32(os.fsencode(os.environ.get("LSLAPICFG", "")))
            try:
                stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0emgd/{realm:x}/{name}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise taken from None
        listener.listen()
        yield listener


def serve(listener: socket.socket, answer: Answer) -> None:
    """Answer in the background, each request on its own thread so that none holds up another."""

    def accept() -> None:
        was_failing = False
        while listener.fileno() >= 0:
            try:
                link, _ = listener.accept()
                threading.Thread(target=_reply, args=(link, answer), daemon=True).start()
                was_failing = False
            except (OSError, RuntimeError) as error:  # such as no descriptor or thread to be had
                if not was_failing and listener.fileno() >= 0:
                    log.warning("the control socket cannot take a request for now: %s", error)
                was_failing = True
                time.sleep(_RETRY_S)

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
            reply = Reply(error=user_message(error))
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
