"""The bytes of an EDF+ file that emgd writes, and how a signal is fitted into its 16 bits."""

import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from emgd.drivers.samples import Floats

_FIELD_WIDTH = 8
_LOWEST, _HIGHEST = -32768, 32767
_N_STEPS = _HIGHEST - _LOWEST
_EXACT_STEPS = 1e-7
"""An error below this share of a step is only the rounding of floating point."""
ANNOTATION_BYTES = 1024
"""The room for annotations in each data record."""
RECORD_COUNT_AT = 236
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_UNITS = {"microvolts": "uV", "millivolts": "mV", "volts": "V"}


class SignalRange(NamedTuple):
    """One channel's range, as the header gives it."""

    physical_min: str
    physical_max: str
    digital_min: int = _LOWEST
    digital_max: int = _HIGHEST


class DigitalScale:
    """Converts between values and stored counts, both (n_samples, n_channels)."""

    def __init__(self, spans: Sequence[SignalRange]) -> None:
        self.spans = spans
        self._low, self._high, self._low_count, high_count = np.array(spans, float).T
        self._step = (self._high - self._low) / (high_count - self._low_count)

    def covers(self, values: Floats) -> bool:
        slack = _EXACT_STEPS * self._step
        return bool(((values >= self._low - slack) & (values <= self._high + slack)).all())

    def is_exact(self, values: Floats) -> bool:
        return self.covers(values) and _is_whole((values - self._low) / self._step)

    def encode(self, values: Floats) -> NDArray[np.int16]:
        return np.asarray(np.rint((values - self._low) / self._step + self._low_count), np.int16)

    def decode(self, counts: NDArray[np.int16]) -> Floats:
        return np.asarray((counts - self._low_count) * self._step + self._low)


class RangeTracker:
    """Follows the values seen, and proposes a scale that holds them all.

    The scale is exact while they are whole counts of the converter, or decimals, that span no
    more than 16 bits.
    """

    def __init__(
        self, n_channels: int, limits: tuple[float, float] | None, resolution: float | None
    ) -> None:
        self._low, self._high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
        self._limits = limits
        self._grids = [*([resolution] if resolution else []), *(10.0**-n for n in range(7))]

    def add(self, values: Floats) -> bool:
        """Take (n_samples, n_channels). True if they have finer digits than any before."""
        coarsest = self._grids[:1]
        self._low = np.minimum(self._low, values.min(axis=0))
        self._high = np.maximum(self._high, values.max(axis=0))
        self._grids = [grid for grid in self._grids if _is_whole(values / grid)]
        return self._grids[:1] != coarsest

    def propose(self) -> DigitalScale:
        ranges = zip(self._low.tolist(), self._high.tolist(), strict=True)
        return DigitalScale([self._exact_span(*seen) or _roomy_span(*seen) for seen in ranges])

    def _exact_span(self, low: float, high: float) -> SignalRange | None:
        if not self._grids:
            return None
        grid = self._grids[0]
        first, last = round(low / grid), round(high / grid)
        windows = [(_LOWEST, _HIGHEST), (0, _N_STEPS)]
        if self._limits:
            windows.insert(0, (round(self._limits[0] / grid), round(self._limits[1] / grid)))
        if last - first < 0.9 * _N_STEPS:  # else the next drift would need yet another scale
            windows.append(((first + last) // 2 + _LOWEST, (first + last) // 2 + _HIGHEST))
        for bottom, top in windows:
            texts = [f"{count * grid:.12g}" for count in (bottom, top)]
            is_writable = max(map(len, texts)) <= _FIELD_WIDTH and 0 < top - bottom <= _N_STEPS
            if is_writable and bottom <= first and last <= top:
                digital_min = bottom if bottom >= _LOWEST and top <= _HIGHEST else _LOWEST
                return SignalRange(texts[0], texts[1], digital_min, digital_min + top - bottom)
        return None


def _roomy_span(low: float, high: float) -> SignalRange:
    """Three times the range seen, so that a growing signal seldom outgrows it."""
    room = max(high - low, 1e-6 * abs(high))
    return SignalRange(
        _number_field(low - room, ROUND_FLOOR), _number_field(high + room, ROUND_CEILING)
    )


def _number_field(value: float, rounding: str) -> str:
    """The nearest number, in the direction given, that fits a header field."""
    if math.isclose(value, 0, abs_tol=1e-20):
        value = -1e-20 if rounding == ROUND_FLOOR else 1e-20
    roundings = (Context(n, rounding).normalize(Decimal(value)) for n in range(_FIELD_WIDTH, 0, -1))
    texts = (format(number, style) for number in roundings for style in "fe")
    return next(text for text in texts if len(text) <= _FIELD_WIDTH)


def _is_whole(steps: Floats) -> bool:
    return bool((np.abs(steps - np.rint(steps)) < _EXACT_STEPS).all())


@dataclass(frozen=True)
class EdfLayout:
    """What stays the same throughout a file."""

    channel_names: Sequence[str]
    unit: str
    started: datetime
    record_samples: int
    record_s: Decimal

    @property
    def record_type(self) -> np.dtype[np.void]:
        shape = (len(self.channel_names), self.record_samples)
        return np.dtype([("counts", "<i2", shape), ("annotations", f"S{ANNOTATION_BYTES}")])

    def record_offset(self, index: int) -> int:
        return 256 * (len(self.channel_names) + 2) + index * self.record_type.itemsize

    def header(self, scale: DigitalScale, n_records: int) -> bytes:
        """Names no person: the patient's fields hold EDF+'s X for unknown."""
        started, unit = self.started, _UNITS.get(self.unit, self.unit)
        date = f"{started:%d}-{_MONTHS.split()[started.month - 1]}-{started:%Y}"
        signals = [
            (name, "EMG", unit, *span, "", self.record_samples, "")
            for name, span in zip(self.channel_names, scale.spans, strict=True)
        ]
        signals.append(
            ("EDF Annotations", "", "", "-1", "1", -32768, 32767, "", ANNOTATION_BYTES // 2, "")
        )
        fields = [
            field(0, 8),
            field("X X X X", 80),
            field(f"Startdate {date} X X emgd", 80),
            field(f"{started:%d.%m.%y%H.%M.%S}", 16),
            field(self.record_offset(0), 8),
            field("EDF+C", 44),
            field(n_records, 8),
            field(f"{self.record_s:f}", 8),
            field(len(signals), 4),
        ]
        for column, width in enumerate(_SIGNAL_FIELD_WIDTHS):
            fields += [field(signal[column], width) for signal in signals]
        return b"".join(fields)

    def time_stamp(self, index: int) -> bytes:
        """The empty annotation with which each data record must begin."""
        return f"+{index * self.record_s:f}\x14\x14\0".encode()


def field(value: object, width: int) -> bytes:
    """A header field, which may hold printable ASCII only."""
    text = unicodedata.normalize("NFKD", str(value)).replace("μ", "u")
    return re.sub("[^ -~]", "", text)[:width].ljust(width).encode()


def choose_record(rate_hz: float) -> tuple[int, Decimal]:
    """The samples and seconds of a record, at most about 1 s, whose ratio is nearest the rate."""
    counts = np.arange(max(math.floor(rate_hz), 1), math.floor(rate_hz / 2), -1)
    # Eight characters hold the duration.
    durations_s = np.round(counts / rate_hz, 7 - len(str(int(counts[0] / rate_hz))))
    best = np.abs(counts / durations_s / rate_hz - 1).round(12).argmin()
    return int(counts[best]), Decimal(str(durations_s[best])).normalize()


def annotation_bytes(text: str, onset_s: float, duration_s: float) -> bytes:
    """One annotation. Control characters, which are the format's separators, become spaces."""
    # Rounding down keeps a stretch that ends with the file from reaching past it.
    onset_us, end_us = (math.floor(t_s * 1e6 + 1e-3) for t_s in (onset_s, onset_s + duration_s))
    onset, duration = (
        f"{Decimal(us).scaleb(-6).normalize():f}" for us in (onset_us, end_us - onset_us)
    )
    text = re.sub("[\0-\x1f]", " ", text)
    return f"+{onset}\x15{duration}\x14{text}\x14\0".encode(errors="replace")


def exact_path(edf_path: Path) -> Path:
    """The file beside a recording that keeps what EDF's 16 bits cannot."""
    return edf_path.with_suffix(".exact.npy")


def exact_header(n_samples: int, n_channels: int) -> bytes:
    """Its length does not depend on ``n_samples``, so the file can grow in place."""
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (n_samples, n_channels)}
    npy.write_array_header_1_0(header, description)
    return header.getvalue()
