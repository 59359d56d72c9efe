"""What passes over the control socket.

A request is a line with ``status``, ``lock``, ``unlock``, ``fetch`` or ``model``, then for
``model`` the file's bytes, then the end of the input. The answer is one ``Reply`` as JSON.
"""

import msgspec

from emgd.models.caution import DEFAULT_CAUTION

LARGEST_MODEL_BYTES = 64_000_000


class ModelStatus(msgspec.Struct, frozen=True):
    """The model in use."""

    path: str | None
    """Absolute; None if the model could not be stored."""
    recipe: str
    gestures: tuple[str, ...]
    rate_hz: float
    n_channels: int
    channels: tuple[int, ...]
    """Those in use, counted from 1."""
    kind: str
    """``raw`` or ``envelope``."""
    caution: float
    open_energy: float
    close_energy: float
    wake_gesture: str | None = None


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """A running daemon's health. Counters run from its start."""

    name: str
    pid: int
    uptime_s: float
    healthy: bool
    fault: str | None
    """The REASON of ``fault/REASON``, or ``starting``."""
    detail: str
    """The fault's cause and cure."""
    gesture: str | None
    device: str
    n_channels: int | None
    rate_hz: float | None
    """Nominal."""
    measured_rate_hz: float | None
    unit: str
    limits: tuple[float, float] | None
    quality: tuple[str, ...]
    """``good``, ``flat``, ``rail`` or ``hum`` for each channel; empty while no samples come."""
    model: ModelStatus | None
    samples: int
    lost_samples: int
    """Known to be lost between the device and the daemon."""
    bridged_samples: int
    """Those of the lost that were filled in for the recognizer."""
    overrun_samples: int
    """Dropped because the ring buffer was full."""
    skipped_samples: int
    """Too old for the recognizer by the time it came to them."""
    repeated_packets: int
    reordered_packets: int
    junk_bytes: int
    reconnects: int
    lag_ms: float
    """From the arrival of the newest samples to the end of their processing, smoothed."""
    worst_lag_ms: float
    recording: str | None
    """The file being written."""
    recording_error: str | None
    unrecorded_samples: int = 0
    """Left out of the recording because the disk was too slow."""
    dropped_log_lines: int = 0
    """Not written because nobody was reading the log."""
    hum_hz: float = 0.0
    """The mains frequency while hum that the model never saw is being removed; else 0."""
    caution: float = DEFAULT_CAUTION
    locked: bool = False
    relock_s: float | None = None
    advice: str | None = None
    """A sentence for the wearer, while recognition is going badly."""


class Taken(msgspec.Struct, frozen=True):
    """Where a daemon put the model that it took."""

    path: str | None
    """None if it could not be stored, and so lasts only until the daemon stops."""
    previous_path: str | None
    """Where the model before it is kept."""
    warning: str | None = None


class Reply(msgspec.Struct, frozen=True):
    """One of these is set."""

    status: Status | None = None
    taken: Taken | None = None
    model: bytes | None = None
    error: str | None = None
