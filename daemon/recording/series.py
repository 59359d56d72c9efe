"""Cuts the daemon's signal into files, each of which replays by itself."""

import itertools
import logging
import re
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.recordings.edf.layout import LONGEST_TEXT_BYTES
from emgd.drivers.recordings.edf.writer import EdfWriter
from emgd.drivers.recordings.recording import OWN_PREFIX
from emgd.drivers.source import SignalInfo

_LONGEST_GAP_S = 60.0
_QUIET_S = 1.0
_LONGEST_OVERRUN_S = 60.0

log = logging.getLogger(__name__)


class FileSeries:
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
        self._is_held = False

    def begin(self, info: SignalInfo, rate_hz: float, step_samples: int) -> None:
        self.close()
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
        log.info("recording to %s", writer.path)
        return writer
