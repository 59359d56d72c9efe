"""A real daemon in a process of its own, and a plain LSL subscriber."""

import signal
import subprocess
import tempfile
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

from emgd.daemon.control import NoDaemonError, Status, read_status
from emgd.drivers.transports.lsl_library import load_lsl
from tests.support.programs import EMGD, hurry, wait_until


class Daemon:
    """``emgd run`` with these options. Entering waits until it answers; leaving ends it."""

    def __init__(
        self,
        *options: object,
        name: str | None = None,
        program: tuple[str, ...] = EMGD,
        is_hurried: bool = True,
        **how: Any,
    ) -> None:
        self.name = name or f"test-{uuid.uuid4().hex[:8]}"
        self._folder = tempfile.TemporaryDirectory(prefix="emgd-")
        self._log_path = Path(self._folder.name, "log")
        with self._log_path.open("w") as log:
            command = [*program, "run", "--name", self.name, *map(str, options)]
            self.process = subprocess.Popen(command, **{"stderr": log} | how)
        if is_hurried:
            hurry(self.process.pid)

    def __enter__(self) -> Self:
        try:
            wait_until(self._answers, timeout_s=60)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            self.process.kill()
            self.process.wait()
            self._folder.cleanup()

    def status(self) -> Status:
        return read_status(self.name)

    def wait_for(self, condition: Callable[[Status], object]) -> Status:
        """The first status that meets ``condition``."""
        found: Status = wait_until(lambda: condition(status := self.status()) and status)
        return found

    def log(self) -> str:
        return self._log_path.read_text()

    def stop(self, number: int = signal.SIGTERM) -> int:
        """Send a signal, and give the exit status."""
        self.process.send_signal(number)
        return self.process.wait(20)

    def _answers(self) -> bool:
        assert self.process.poll() is None, self.log()
        try:
            return self.status().pid == self.process.pid
        except NoDaemonError:
            return False


class Received(NamedTuple):
    values: list[Any]
    stamp_s: float
    received_s: float


class Subscriber:
    """Collects a stream with a plain inlet, on a thread."""

    def __init__(self, stream: str) -> None:
        self._lsl = load_lsl()
        self._inlet = self._lsl.StreamInlet(self._lsl.resolve_byprop("name", stream, 1, 30)[0])
        self.info = self._inlet.info(30)
        self._inlet.open_stream(30)
        self.samples: list[Received] = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._collect, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._inlet = None

    def markers(self, since: int = 0) -> list[str]:
        return [sample.values[0] for sample in self.samples[since:]]

    def wait_for(self, marker: str, since: int = 0) -> Received:
        """The first such marker from position ``since`` on."""
        wait_until(lambda: marker in self.markers(since))
        return self.samples[since + self.markers(since).index(marker)]

    def _collect(self) -> None:
        while not self._closing.is_set():
            values, stamp_s = self._inlet.pull_sample(0.05)
            if values is not None:
                self.samples.append(Received(values, stamp_s, self._lsl.local_clock()))
