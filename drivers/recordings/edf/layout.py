"""The bytes of an EDF+ header and of its annotations."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import numpy as np

from emgd.drivers.recordings.edf.scale import Scale

ANNOTATION_BYTES = 1024
"""The room for annotations in each data record."""
LONGEST_TEXT_BYTES = 512
"""EDFlib, which many viewers use, cuts a longer text short."""
RECORD_COUNT_AT = 236

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_UNITS = {"microvolts": "uV", "millivolts": "mV", "volts": "V"}


@dataclass(frozen=True)
class Layout:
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

    def header(self, scale: Scale, n_records: int) -> bytes:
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
