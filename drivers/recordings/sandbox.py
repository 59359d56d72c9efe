"""Runs the readers that rest on other libraries in a child process, with capped memory and time.

A damaged file can crash such a library, or make it unpack without end. The child is a new
interpreter, so it never imports the user's script, and nothing that it sends is unpickled.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Self

import msgspec
import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.contents import MAX_VALUES, Contents, NoRecordingError
from emgd.drivers.recordings.options import ReadOptions

_BASE_BYTES, _BYTES_PER_FILE_BYTE, _MOST_BYTES = 1_000_000_000, 100, 3 * 8 * MAX_VALUES
"""The memory that a file may take. EMG packs tenfold at best, and is copied once or twice."""
_BASE_S, _S_PER_FILE_BYTE = 60.0, 5e-6
_WATCH_S = 0.05
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from emgd.drivers.recordings.sandbox import serve; serve()"
)
_CURE = "Copy or export it again"


class _Request(msgspec.Struct):
    reader: str
    """The module's name in this package."""
    path: bytes
    options: ReadOptions


class _Reply(msgspec.Struct):
    """The values of the arrays follow it."""

    contents: bytes = b""
    """With its shape in the place of each array."""
    error: str = ""
    is_no_recording: bool = False


class Sandbox:
    """Starts its child with the first file, and keeps it for the others of a folder."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def read(self, reader: str, path: Path, options: ReadOptions, n_bytes: int) -> Contents:
        """What ``reader.read(path, options)`` gives. ``n_bytes`` of file set the limits."""
        child = self._child = self._child or _start()
        assert child.stdin is not None
        assert child.stdout is not None
        is_done, exceeded = threading.Event(), list[str]()
        watcher = threading.Thread(target=_watch, args=(child.pid, n_bytes, is_done, exceeded))
        watcher.start()
        try:
            _send(child.stdin, _Request(reader, os.fsencode(path.absolute()), options))
            reply = _receive(child.stdout, _Reply)
            contents = None if reply.error else _receive_contents(child.stdout, reply.contents)
        except (EOFError, OSError, msgspec.DecodeError):
            self._end()
            cause = exceeded[0] if exceeded else "made its reader crash"
            raise DriverError(f"it {cause}, so it is probably damaged. {_CURE}") from None
        finally:
            is_done.set()
            watcher.join()
        if contents is None:
            raise (NoRecordingError if reply.is_no_recording else DriverError)(reply.error)
        return contents

    def _end(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with contextlib.suppress(OSError), child:
                child.kill()


def serve() -> None:
    """The child: answers each request until its input ends."""
    # A library that prints must not write into the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    with contextlib.suppress(EOFError):
        while True:
            _answer(_receive(sys.stdin.buffer, _Request), replies)


def read_here(reader: str, path: Path, options: ReadOptions) -> Contents:
    """In this process. Each reader is imported only when needed, so that commands start quickly."""
    contents: Contents = import_module(f"{__package__}.{reader}").read(path, options)
    return contents


def _answer(request: _Request, replies: IO[bytes]) -> None:
    arrays = []

    def set_aside(array: Any) -> tuple[int, ...]:
        arrays.append(np.ascontiguousarray(array, np.float64))
        return arrays[-1].shape

    try:
        contents = read_here(request.reader, Path(os.fsdecode(request.path)), request.options)
        reply = _Reply(msgspec.msgpack.encode(contents, enc_hook=set_aside))
    except DriverError as error:
        reply = _Reply(error=str(error), is_no_recording=isinstance(error, NoRecordingError))
    except ModuleNotFoundError as error:
        cure = "'emgd[wfdb]'" if error.name == "wfdb" else "--force-reinstall emgd"
        reply = _Reply(
            error=f"reading it needs {error.name}. Install that with: pip install {cure}"
        )
    except MemoryError:
        reply = _Reply(error="it does not fit in memory. Split the recording")
    except Exception as error:  # the libraries raise any kind at a damaged file
        cause = " ".join(str(error).encode("ascii", "replace").decode().split())[:100]
        reply = _Reply(error=f"it is damaged ({cause or type(error).__name__}). {_CURE}")
    _send(replies, reply)
    for array in () if reply.error else arrays:
        replies.write(array.reshape(-1).view(np.uint8).data)
    replies.flush()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, json.dumps([*map(str, sys.path)])],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"},
    )


def _watch(pid: int, n_bytes: int, is_done: threading.Event, exceeded: list[str]) -> None:
    """End the child if it takes too much. Only Linux would enforce a limit set within it."""
    import psutil

    most_bytes = min(_BASE_BYTES + _BYTES_PER_FILE_BYTE * n_bytes, _MOST_BYTES)
    most_s, started_s = _BASE_S + _S_PER_FILE_BYTE * n_bytes, time.monotonic()
    with contextlib.suppress(psutil.Error):
        child = psutil.Process(pid)
        while not is_done.wait(_WATCH_S):
            # On Windows, a virtual environment's Python only starts the real one.
            family = [child, *(child.children() if sys.platform == "win32" else ())]
            if sum(one.memory_info().rss for one in family) > most_bytes:
                exceeded.append(f"unpacks to more than the limit of {most_bytes / 1e9:.1f} GB")
            elif time.monotonic() - started_s > most_s:
                exceeded.append(f"took more than {most_s:,.0f} s to read")
            if exceeded:
                for one in reversed(family):
                    one.kill()
                return


def _send(pipe: IO[bytes], message: msgspec.Struct) -> None:
    data = msgspec.msgpack.encode(message, enc_hook=_plain)
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def _plain(value: Any) -> object:
    """A caller's options may hold numpy's numbers, or any mapping."""
    return value.item() if isinstance(value, np.generic) else dict(value)


def _receive(pipe: IO[bytes], kind: type[Any]) -> Any:
    n_bytes = int.from_bytes(pipe.read(8), "little")
    if not n_bytes:
        raise EOFError
    return msgspec.msgpack.decode(pipe.read(n_bytes), type=kind)


def _receive_contents(pipe: Any, described: bytes) -> Contents:
    def receive_array(_: type, shape: list[int]) -> object:
        array = np.empty(shape)
        if pipe.readinto(array.reshape(-1).view(np.uint8)) < array.nbytes:
            raise EOFError
        return array

    return msgspec.msgpack.decode(described, type=Contents, dec_hook=receive_array)
