"""Joins the sequencer to a daemon's signal, the cue stream and the recording on disk."""

import itertools
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from platformdirs import user_data_path

from emgd.daemon.control import Status
from emgd.daemon.errors import UsageError
from emgd.daemon.streams.subscription import Batch
from emgd.daemon.tools.calibration.cues import CueOutlet
from emgd.daemon.tools.calibration.outcome import Job
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.sequencer import Sequencer, Take
from emgd.drivers.recordings.edf.writer import EdfWriter
from emgd.drivers.recordings.read import read_recording
from emgd.models.errors import list_a_few
from emgd.models.labelled import IGNORE
from emgd.models.model import RATE_TOLERANCE, Model
from emgd.models.recipes.options import RecipeOptions

_LONGEST_GAP_S = 0.15  # within a repetition: a lost packet or two does not spoil it
_LONGEST_BACKLOG_S = 1.0  # of unread signal: beyond it, the wearer saw the cues too late


def default_folder(name: str) -> Path:
    return user_data_path("emgd") / name / "calibrations"


def moving_warning(status: Status | None) -> str:
    """What the daemon may do to a device during a calibration; empty if nothing."""
    model = status.model if status else None
    if status is None or model is None or (status.locked and not model.wake_gesture):
        return ""
    cure = "Lock the daemon first, or switch the device off."
    if model.wake_gesture:
        cure = f"Switch it off: a lock does not hold, since {model.wake_gesture} unlocks."
    return (
        "The daemon goes on with its present model, so a connected device may move while you "
        f"calibrate. {cure}"
    )


def true_rate_hz(status: Status) -> float:
    """The nominal rate, unless the device plainly runs at another."""
    nominal_hz, measured_hz = status.rate_hz or 0.0, status.measured_rate_hz
    if measured_hz and abs(measured_hz - nominal_hz) > RATE_TOLERANCE * nominal_hz:
        return float(round(measured_hz))
    return nominal_hz


class Session:
    """One sitting, on the signal that ``status`` describes.

    It records what the ``earlier`` recordings of the same plan still lack, in a new file.
    ``present`` is the model that the short form adapts.
    """

    def __init__(
        self,
        name: str,
        plan: Plan,
        status: Status,
        folder: Path,
        earlier: Sequence[Path] = (),
        present: Model | None = None,
    ) -> None:
        self.plan, self.present, self._caution = plan, present, status.caution
        self.recordings = list(earlier)
        """Those that hold repetitions; this sitting's joins them with its first."""
        self._n_channels, self._rate_hz = status.n_channels or 0, true_rate_hz(status)
        if present:
            present.frontend.check_fits("the device", self._rate_hz, self._n_channels)
        recorded = [cue for path in earlier for cue in self._cues_in(path)]
        cues = plan.cues(recorded)
        self.n_saved, self.n_wanted = len(recorded), len(recorded) + len(cues)
        self.sequencer = Sequencer(plan, cues, self._rate_hz, status.limits, self._save)
        self._writer = EdfWriter(
            _new_path(folder),
            self._n_channels,
            self._rate_hz,
            unit=status.unit,
            limits=status.limits,
        )
        self._cue_outlet = CueOutlet(name)
        self._last_stamp_s: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cue_outlet.close()
        self._writer.close()

    def summary(self) -> str:
        """What an interruption leaves behind."""
        if not self.recordings:
            return "No repetition was recorded yet."
        places = " and ".join(map(str, self.recordings))
        return f"{self.n_saved} of {self.n_wanted} repetitions are saved in {places}"

    def job(self, options: RecipeOptions) -> Job:
        """The training that follows."""
        check = self.sequencer.check
        live = check.live_channels if check else tuple(range(1, self._n_channels + 1))
        return Job(
            tuple(self.recordings), options, self.present, self.plan.wake, self._caution, live
        )

    def take(self, batch: Batch, is_watched: bool = True) -> None:
        """Move on by the samples of ``batch``, or pause if they cannot be trusted."""
        if reason := self._hindrance(batch, is_watched):
            self.sequencer.pause(reason)
            self._last_stamp_s = None
        elif len(batch.samples):
            steps_s = np.diff(batch.stamps_s, prepend=self._last_stamp_s or batch.stamps_s[0])
            if steps_s.max() > _LONGEST_GAP_S + 1 / self._rate_hz:
                self.sequencer.pause("samples were lost.")
            else:
                self.sequencer.feed(batch.samples)
            self._last_stamp_s = float(batch.stamps_s[-1])
        self._cue_outlet.show(self.sequencer.cue)

    def _hindrance(self, batch: Batch, is_watched: bool) -> str:
        status, goes_on = batch.status, "Nothing is lost: this goes on when"
        if status is None:
            return f"the daemon is gone. {goes_on} it is back."
        if not batch.is_flowing:
            cause = status.detail.rstrip(".") or "there is no signal"
            return f"{cause}. {goes_on} the signal is back."
        if status.n_channels != self._n_channels or not self._is_same_rate(true_rate_hz(status)):
            return f"the signal's rate or channels changed. {goes_on} they are as before."
        is_behind = not is_watched or len(batch.samples) > _LONGEST_BACKLOG_S * self._rate_hz
        if is_behind and self.sequencer.cue != IGNORE:  # during an activity nobody need look
            return "the display fell behind."
        return ""

    def _save(self, take: Take) -> None:
        writer = self._writer
        is_first = writer.n_samples == 0
        for index, piece in enumerate(np.split(take.samples, take.breaks)):
            if index or not (take.joins or is_first):
                writer.flush()
                writer.skip(0)
            # The label goes first, so that a file cut short never shows a gesture as rest.
            onset, n_hold = writer.n_samples + take.n_before, min(take.n_hold, len(piece))
            writer.annotate(take.cue, onset / writer.rate_hz, n_hold / writer.rate_hz)
            writer.write(piece)
        self.n_saved += 1
        if is_first:
            self.recordings.append(writer.path)

    def _is_same_rate(self, rate_hz: float) -> bool:
        return abs(rate_hz - self._rate_hz) <= RATE_TOLERANCE * self._rate_hz

    def _cues_in(self, path: Path) -> list[str]:
        recording = read_recording(path)
        n_channels, cues = recording.samples.shape[1], [label.name for label in recording.labels]
        if n_channels != self._n_channels or not self._is_same_rate(recording.rate_hz):
            raise UsageError(
                f"{path} has {n_channels} channels at {recording.rate_hz:g} Hz, but the device "
                f"sends {self._n_channels} at {self._rate_hz:g} Hz. Start a new calibration"
            )
        if strangers := sorted(set(cues) - {*self.plan.gestures, IGNORE}):
            raise UsageError(
                f"{path} holds {list_a_few(strangers)}, which this calibration lacks. "
                "Name the same gestures as before with --gestures"
            )
        # An activity that was interrupted has several labels.
        moving_s = sum(label.duration_s for label in recording.labels if label.name == IGNORE)
        n_activities = round(moving_s / self.plan.cues_s([IGNORE]))
        return [cue for cue in cues if cue != IGNORE] + [IGNORE] * n_activities


def _new_path(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(
            f"cannot create {folder}: {error.strerror}. Make it writable, or set XDG_DATA_HOME"
        ) from error
    stem = f"{datetime.now():%Y-%m-%d-%H%M%S}"
    paths = (folder.absolute() / f"{stem}{f'-{n}' if n else ''}.edf" for n in itertools.count())
    return next(path for path in paths if not path.exists())
