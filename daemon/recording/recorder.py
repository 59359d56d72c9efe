"""Records the daemon's signal and events, without ever holding up its loop."""

import itertools
import logging
import os
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emgd.daemon.errors import UsageError
from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.edf.writer import LONGEST_TEXT_BYTES, EdfWriter
from emgd.drivers.recordings.recording import OWN_PREFIX
from emgd.drivers.source import SignalInfo

FILE_S = 3600.0
_QUIET_S = 1.0  # with no event, before a full file is closed
_LONGEST_OVERRUN_S = 60.0  # that a full file waits for such quiet
_LONGEST_GAP_S = 60.0  # within one file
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
        self._series = _FileSeries(folder, name, file_s)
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

    def begin(
        self, info: SignalInfo, rate_hz: float, step_samples: int = 1, has_wake: bool = False
    ) -> None:
        """Start a new file with the next samples: call it for each new signal or model.

        ``has_wake`` says that the model has a wake gesture, so that a replay begins locked.
        """
        self._most_waiting = round(_LONGEST_BACKLOG_S * rate_hz)
        self._submit(partial(self._series.begin, info, rate_hz, step_samples, has_wake))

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

    def lock(self, is_locked: bool, wake_gesture: str | None, first_sample: int) -> None:
        """Note the lock's state from ``first_sample`` on, and the gesture if the wearer toggled."""
        self._submit(partial(self._series.lock, is_locked, wake_gesture, first_sample))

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


class _FileSeries:
    """The work behind ``Recorder``, whose calls it shares.

    Each file starts on a multiple of the recognizer's step, if need be with a gap, so that replay
    decides on the same samples as the daemon did.
    """

    def __init__(self, folder: Path, name: str, file_s: float) -> None:
        self.path: Path | None = None
        self._folder, self._file_s = folder, file_s
        self._name = re.sub(r"[^\w.-]", "_", name)
        self._writer: EdfWriter | None = None
        self._origin = self._last_event = 0
        self._is_held = self._is_locked = self._has_wake = False

    def begin(self, info: SignalInfo, rate_hz: float, step_samples: int, has_wake: bool) -> None:
        self.close()
        self._has_wake = has_wake
        self._info, self._rate_hz, self._step_samples = info, rate_hz, step_samples

    def write(self, first: int, samples: NDArray[np.float64], is_seen: bool, now_s: float) -> None:
        writer = self._writer
        if writer is not None:
            n_lost = first - self._origin - writer.n_samples
            n_to_step = -first % self._step_samples
            if not 0 <= n_lost <= _LONGEST_GAP_S * self._rate_hz:
                writer = None
            elif n_lost:
                writer.skip(n_lost)
            if writer is not None and n_to_step < len(samples) and self._is_due(first):
                writer.write(samples[:n_to_step], is_gap=not is_seen)
                writer, first, samples = None, first + n_to_step, samples[n_to_step:]
        if writer is None:
            writer = self._open(first, now_s - len(samples) / self._rate_hz)
        writer.write(samples, is_gap=not is_seen)

    def interrupt(self) -> None:
        if self._writer is not None:
            self._writer.skip(0)

    def event(self, marker: str, sample: int) -> None:
        if marker.startswith(("start/", "end/")):
            self._is_held, self._last_event = marker.startswith("start/"), sample
        if (writer := self._writer) is not None:
            text = (OWN_PREFIX + marker).encode(errors="replace")[:LONGEST_TEXT_BYTES]
            at = min(max(sample - self._origin, 0), writer.n_samples)
            writer.annotate(text.decode(errors="ignore"), at / writer.rate_hz)

    def lock(self, is_locked: bool, wake_gesture: str | None, first: int) -> None:
        # Replay obeys the bare markers, and finds the wearer's own toggles in the signal.
        self._is_locked = is_locked
        marker = "lock" if is_locked else "unlock"
        self.event(f"{marker}/{wake_gesture}" if wake_gesture else marker, first)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    def _is_due(self, sample: int) -> bool:
        """A full file waits for a quiet moment, so that no gesture is cut in two."""
        overrun_s = (sample - self._origin) / self._rate_hz - self._file_s
        is_quiet = not self._is_held and abs(sample - self._last_event) > _QUIET_S * self._rate_hz
        return overrun_s >= (0 if is_quiet else _LONGEST_OVERRUN_S)

    def _open(self, first: int, first_s: float) -> EdfWriter:
        self.close()
        info, started = self._info, datetime.fromtimestamp(first_s)
        stem = f"{self._name}_{started:%Y-%m-%d_%H-%M-%S}"
        suffixes = itertools.chain([""], (f"_{number:03}" for number in itertools.count(2)))
        paths = (self._folder / f"{stem}{suffix}.edf" for suffix in suffixes)
        self._writer = writer = EdfWriter(
            next(path for path in paths if not path.exists()),
            info.n_channels,
            self._rate_hz,
            unit=info.unit,
            limits=info.limits,
            resolution=info.resolution,
            started=started,
        )
        self.path, self._origin = writer.path, first - first % self._step_samples
        writer.skip(first - self._origin)
        if self._is_locked != self._has_wake:
            self.lock(self._is_locked, None, self._origin)
        log.info("recording to %s", writer.path)
        return writer


def _prepare(folder: Path) -> None:
    cure = "Give --record a folder that you can write to"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot record in {folder}: {error.strerror}. {cure}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise UsageError(f"cannot record in {folder}: it is not writable. {cure}")
