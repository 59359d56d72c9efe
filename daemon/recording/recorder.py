"""Records the daemon's signal and events, without ever holding up its loop."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.series import FileSeries
from emgd.drivers.errors import DriverError
from emgd.drivers.source import SignalInfo

FILE_S = 3600.0
_TURN_S = 0.25
_LONGEST_BACKLOG_S = 30.0
_MOST_TASKS = 100_000

log = logging.getLogger(__name__)


class Recorder:
    """Takes calls from one thread, and carries them out in order on a thread of its own.

    Samples bear the recognizer's numbers. Tell it of all that the recognizer is given and of each
    interruption, and replaying a file gives the events that were published.
    """

    def __init__(self, folder: Path, name: str, file_s: float = FILE_S) -> None:
        """Files are ``folder/NAME_DATE_TIME.edf``. An unusable folder is refused here."""
        _prepare(folder)
        self.error: str | None = None
        """Why recording has stopped, if it has."""
        self.dropped_samples = 0
        """Left as gaps because the disk was too slow."""
        self._series = FileSeries(folder, name, file_s)
        self._tasks: deque[tuple[Callable[[], None], int]] = deque()
        self._n_queued = self._n_done = self._most_waiting = 0
        self._is_dropping = self._is_closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def path(self) -> Path | None:
        """The file being written, or else the last one."""
        return self._series.path

    def begin(self, info: SignalInfo, rate_hz: float, step_samples: int = 1) -> None:
        """Start a new file with the next samples: call it for each new signal or model."""
        self._most_waiting = round(_LONGEST_BACKLOG_S * rate_hz)
        self._submit(partial(self._series.begin, info, rate_hz, step_samples))

    def write(self, first_sample: int, samples: NDArray[np.float64], is_seen: bool = True) -> None:
        """Copy (n_samples, n_channels). Numbers passed over since the last call become a gap.

        Samples that the recognizer did not see are kept, but marked as a gap too.
        """
        if len(samples) == 0 or self.error:
            return
        n_waiting = self._n_queued - self._n_done
        if n_waiting > self._most_waiting or len(self._tasks) > _MOST_TASKS // 2:
            if not self._is_dropping:
                log.warning("the disk is too slow: the recording will have a gap")
            self._is_dropping = True
            self.dropped_samples += len(samples)
            return
        self._is_dropping = self._is_dropping and n_waiting > 0
        write = partial(self._series.write, first_sample, samples.copy(), is_seen, time.time())
        self._submit(write, len(samples))
        if n_waiting > self._most_waiting // 10:
            self._wake.set()

    def interrupt(self) -> None:
        """The recognizer starts afresh on the next sample, even if none is passed over."""
        self._submit(self._series.interrupt)

    def event(self, marker: str, sample: int) -> None:
        """Note a published marker, such as ``start/fist``, after writing the sample it rests on."""
        self._submit(partial(self._series.event, marker, sample))

    def close(self, timeout_s: float = 0.6) -> None:
        """Write what is waiting. A hung disk is not waited for: the file is valid as it is."""
        self._is_closing = True
        self._wake.set()
        self._thread.join(timeout_s)

    def _submit(self, task: Callable[[], None], n_samples: int = 0) -> None:
        if self.error is None and len(self._tasks) < _MOST_TASKS:
            self._n_queued += n_samples
            self._tasks.append((task, n_samples))

    def _work(self) -> None:
        try:
            while not self._is_closing or self._tasks:  # in this order, no last task is missed
                if self._tasks:
                    task, n_samples = self._tasks.popleft()
                    task()
                    self._n_done += n_samples
                else:
                    # Waking for each chunk would compete with the loop just as it decides.
                    self._wake.wait(_TURN_S)
                    self._wake.clear()
            self._series.close()
        except Exception as error:  # whatever befalls the recording, the events go on
            self.error = str(error)
            self._tasks.clear()
            log.error("recording stopped: %s", error, exc_info=not isinstance(error, DriverError))


def _prepare(folder: Path) -> None:
    cure = "Give --record a folder that you can write to"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot record in {folder}: {error.strerror}. {cure}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise UsageError(f"cannot record in {folder}: it is not writable. {cure}")
