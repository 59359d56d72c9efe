"""Any board that BrainFlow knows.

BrainFlow and the makers' libraries behind it run in a child process, which is this module run as a
program. A hang or a crash in them then looks like any other device that falls silent.
"""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, BinaryIO

from emgd.drivers.decoders.layout import PacketFormat
from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import BrainFlowLink, Profile, TcpLink
from emgd.drivers.source import LinkError, Sink
from emgd.drivers.transports.byte_stream import ByteStreamSource, Connection
from emgd.drivers.transports.receiver import Receiver

_PREPARE_S = 45.0
"""How long BrainFlow may take to find and start a board."""
_RETRY_S = 1.0
_POLL_S = 0.005
"""The pause between looks at BrainFlow's buffer, on which one cannot block."""
_BUFFER_S = 10
_RELEASE_S, _URGENT_RELEASE_S = 2.0, 0.25
"""How long the child may take to release its board: as a rule, and when the daemon is stopping."""
_KEPT_LOG_BYTES = 1000
_FAILURE = "failed: "
_IP_ADDRESS = re.compile(r"(\d+\.\d+\.\d+\.\d+)(?::(\d{1,5}))?")
_CYTON_CHANNELS = "12345678QWERTYUI"


class BrainFlowSource(ByteStreamSource):
    """Reads the board's EMG channels, or its EEG channels if BrainFlow lists none for EMG."""

    def __init__(
        self, profile: Profile, link: BrainFlowLink, port: str | None, address: str | None
    ) -> None:
        library = _load_brainflow()
        board_id = _board_id(library, link.board)
        params = _input_params(library, link, port, address)
        ids = library.BoardIds
        if board_id in (ids.PLAYBACK_FILE_BOARD, ids.STREAMING_BOARD):
            if "master_board" not in params:
                raise DriverError(
                    f"{profile.name} needs the board that made its data, as in "
                    f"--device {profile.name},master_board=cyton"
                )
            facts = library.BoardShim.get_board_descr(params["master_board"])
        else:
            facts = library.BoardShim.get_board_descr(board_id)
        if not (rows := facts.get("emg_channels") or facts.get("eeg_channels")):
            raise DriverError(f"{profile.name} has no EMG channels. Choose another board")
        config = link.config
        if config is None and ids(board_id).name.startswith("CYTON"):
            # A Cyton starts wired for EEG, with one reference for all channels.
            config = "".join(f"x{channel}060100X" for channel in _CYTON_CHANNELS[: len(rows)])
        rate_hz = profile.rate_hz or float(facts["sampling_rate"])
        n_buffered = round(_BUFFER_S * rate_hz)
        self._arguments = json.dumps([board_id, params, config, rows, n_buffered])
        piped = Profile(
            profile.name,
            channels=len(rows),
            rate_hz=rate_hz,
            unit="microvolts" if profile.unit == "counts" else profile.unit,
            tcp=TcpLink(),  # like TCP, a pipe needs no sync bytes
            packet=PacketFormat("samples", "f64le"),
        )
        place = port or address
        super().__init__(piped, profile.name + (f" at {place}" if place else ""))

    def _serve(self, sink: Sink) -> None:
        receiver = Receiver([self._profile], sink, self.counters, time.monotonic())
        with _BoardProcess(
            self.description,
            self._arguments,
            lambda fault: self._report(sink, fault),
            self._stopping,
        ) as board:
            try:
                self._receive(board, receiver, _PREPARE_S)
                silent = f"{self.description} gives no samples. Check that the board is on"
                fault = receiver.give_up(self.description, time.monotonic(), silent, silent)
                raise fault if receiver.has_delivered else board.failure or fault
            except LinkError as error:
                self._report(sink, error)  # before the slower work of ending the process
        self._stopping.wait(0 if receiver.has_delivered else _RETRY_S)


class _BoardProcess(Connection):
    """The child. Its output is frames of doubles, and its error stream says what went wrong."""

    def __init__(
        self,
        name: str,
        arguments: str,
        on_failure: Callable[[LinkError], None],
        stopping: threading.Event,
    ) -> None:
        self.name = name
        self.failure: LinkError | None = None
        self._on_failure, self._stopping, self._log = on_failure, stopping, ""
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C must not end it before it has stopped the board
            )
        except OSError as error:
            raise LinkError("no-device", f"cannot start a process for {name}: {error}") from error
        assert self._process.stdout
        assert self._process.stderr
        self.descriptor = self._process.stdout.fileno()
        self._log_descriptor = self._process.stderr.fileno()
        os.set_blocking(self.descriptor, False)
        os.set_blocking(self._log_descriptor, False)

    def check(self, silent_s: float) -> None:
        """Pass on a failure that the child has logged, with BrainFlow's last message before it."""
        with suppress(BlockingIOError):
            self._log += os.read(self._log_descriptor, 65536).decode(errors="replace")
        self._log = self._log[-_KEPT_LOG_BYTES:]
        if failed := re.search(f"^{_FAILURE}(.*)\n", self._log, re.MULTILINE):
            causes = re.findall(r"\[error\] (.*)", self._log[: failed.start()])
            self._log = self._log[failed.end() :]
            self.failure = LinkError(
                "no-device",
                f"BrainFlow cannot read {self.name} ({'; '.join([failed[1], *causes[-1:]])}). "
                "Check that the board is on, and its --port, --address or parameters",
            )
            self._on_failure(self.failure)

    def close(self) -> None:
        with self._process as process:
            assert process.stdin
            process.stdin.close()
            began_s = time.monotonic()
            while process.poll() is None:
                limit_s = _URGENT_RELEASE_S if self._stopping.is_set() else _RELEASE_S
                if time.monotonic() > began_s + limit_s:
                    process.kill()
                time.sleep(_POLL_S)

    def _gone(self) -> LinkError:
        self.failure = None
        self.check(0.0)
        return self.failure or LinkError(
            "no-device",
            f"BrainFlow crashed while reading {self.name}, and is started again. If this recurs, "
            "check the board's cable, and update the package brainflow",
        )


def _load_brainflow() -> Any:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except ImportError as error:
        raise DriverError(
            "this device needs BrainFlow. Install it with: pip install 'emgd[brainflow]'"
        ) from error
    except OSError as error:
        raise DriverError(
            f"BrainFlow's library did not load ({error}). On an ARM Linux computer, build "
            "BrainFlow from its source"
        ) from error
    return board_shim


def _board_id(library: Any, board: str | int) -> int:
    """From a number, or a name in ``BoardIds`` in any case and with or without ``_BOARD``."""

    def plain(name: str) -> str:
        return re.sub(r"[-\s]", "_", name.strip().lower()).replace("_board", "")

    ids = {plain(one.name): int(one) for one in library.BoardIds if one.name != "NO_BOARD"}
    numbers = {str(number): number for number in ids.values()}
    if (number := numbers.get(str(board), ids.get(plain(str(board))))) is not None:
        return number
    hint = "".join(f" Did you mean {one}?" for one in get_close_matches(plain(str(board)), ids, 1))
    raise DriverError(
        f"BrainFlow has no board {board!r}.{hint} Give --device brainflow:BOARD one of "
        + ", ".join(sorted(ids))
    )


def _input_params(
    library: Any, link: BrainFlowLink, port: str | None, address: str | None
) -> dict[str, str | int]:
    """The fields to set in ``BrainFlowInputParams``, each of its own type."""
    given = {key.lower(): value for key, value in link.params.items()}
    if port:
        given["serial_port"] = port
    if address and (ip := _IP_ADDRESS.fullmatch(address)):
        given |= {"ip_address": ip[1]} | ({"ip_port": ip[2]} if ip[2] else {})
    elif address:
        given["mac_address"] = address
    defaults = vars(library.BrainFlowInputParams())
    params: dict[str, str | int] = {}
    for key, value in given.items():
        if key not in defaults:
            raise DriverError(f"BrainFlow has no parameter {key!r}. It has {', '.join(defaults)}")
        if key == "master_board":
            params[key] = _board_id(library, value)
        elif isinstance(defaults[key], str):
            params[key] = str(value)
        elif re.fullmatch("[0-9]{1,9}", str(value)):
            params[key] = int(value)
        else:
            raise DriverError(f"BrainFlow's {key} must be a whole number, not {value!r}")
    return params


def _relay(output: BinaryIO, ended: threading.Event, arguments: str) -> None:
    """Write the board's frames to ``output``. After an error, log it and try again."""
    board_id, params, config, rows, n_buffered = json.loads(arguments)
    library = _load_brainflow()
    library.BoardShim.set_log_level(library.LogLevels.LEVEL_ERROR)
    input_params = library.BrainFlowInputParams()
    vars(input_params).update(params)
    has_streamed = False
    # Samples after a failure do not join up with those before, so they need a new process.
    while not (ended.is_set() or has_streamed):
        board = library.BoardShim(board_id, input_params)
        try:
            board.prepare_session()
            if config:
                board.config_board(config)
            board.start_stream(n_buffered)
            has_streamed = True
            while not ended.wait(_POLL_S):
                output.write(board.get_board_data()[rows].T.astype("<f8").tobytes())
                output.flush()
        except library.BrainFlowError as error:
            print(f"{_FAILURE}{error}", file=sys.stderr, flush=True)
        finally:
            with suppress(library.BrainFlowError):
                board.release_session()
        ended.wait(0 if has_streamed else _RETRY_S)


def _run_child(arguments: str) -> None:
    """Relay until standard input closes, which it also does if the daemon is killed."""
    ended = threading.Event()

    def await_end() -> None:
        os.read(0, 1)
        ended.set()
        time.sleep(_RELEASE_S)
        os._exit(1)  # BrainFlow hangs

    signal.signal(signal.SIGTERM, lambda *_: None)  # systemd signals all; the daemon ends us
    threading.Thread(target=await_end, daemon=True).start()
    with suppress(BrokenPipeError), os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # what a maker's library prints must not land among the samples
        _relay(output, ended, arguments)


if __name__ == "__main__":
    _run_child(sys.argv[1])
