"""EDF, EDF+ and BDF, whole or a block at a time.

edfio would hold the samples twice, and gives no times for the records of a discontinuous file.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import (
    BLOCK_VALUES,
    Classes,
    Contents,
    LeftOut,
    check_label_count,
    check_size,
    cut_short,
    decode_pcm,
    keep_columns,
)
from emgd.drivers.recordings.edf.layout import exact_header, exact_path
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.samples import Floats
from emgd.drivers.text.decoding import LEGACY_ENCODING
from emgd.drivers.text.names import Role, role_of

_BLOCK_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_TIMED_TEXTS = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14(.*)", re.DOTALL
)
_TRIGGER_RANGE = 1 << 16  # BioSemi keeps the amplifier's state in the bits above


class _EdfSignal(NamedTuple):
    name: str
    transducer: str
    unit: str
    ranges: tuple[str, ...]
    """Physical minimum and maximum, then the digital ones."""
    place: slice
    """Its values in a record."""

    @property
    def n_values(self) -> int:
        return int(self.place.stop - self.place.start)

    @property
    def is_annotations(self) -> bool:
        return self.name.casefold() in ("edf annotations", "bdf annotations")

    @property
    def role(self) -> Role:
        # The daemon and most amplifiers fill in the transducer; a muscle's name alone says little.
        role = role_of(self.name)
        return "emg" if role == "unknown" and "emg" in self.transducer.casefold() else role

    def calibration(self) -> tuple[float, float]:
        """The offset to add to a stored value, and then the gain."""
        low, high, digital_low, digital_high = (
            _number(text, f"range of {self.name!r}") for text in self.ranges
        )
        if low == high or digital_low == digital_high:
            return 0.0, 1.0
        gain = (high - low) / (digital_high - digital_low)
        return high / gain - digital_high, gain


class _EdfHeader(NamedTuple):
    format: str
    value_bytes: int
    is_discontinuous: bool
    n_records: int
    record_s: float
    signals: list[_EdfSignal]


def _read_header(file: BinaryIO) -> _EdfHeader:
    def block(n_blocks: int) -> bytes:
        raw = file.read(n_blocks * _BLOCK_BYTES)
        if len(raw) < n_blocks * _BLOCK_BYTES:
            raise DriverError("the file ends inside its header, before any sample. Copy it again")
        return raw

    fixed = block(1)
    n_signals = _count(_decode_text(fixed[252:256]), "number of signals")
    raw, fields, at = block(n_signals), [], 0
    for n_bytes in _SIGNAL_FIELD_BYTES:
        fields.append([_decode_text(raw[at + k * n_bytes :][:n_bytes]) for k in range(n_signals)])
        at += n_signals * n_bytes
    signals, at = [], 0
    for name, transducer, unit, *ranges, _, count in zip(*fields, strict=True):
        n_values = _count(count, f"number of samples of {name!r}")
        signals.append(_EdfSignal(name, transducer, unit, tuple(ranges), slice(at, at + n_values)))
        at += n_values
    if all(signal.is_annotations for signal in signals):
        raise DriverError("it holds annotations but no signal. Name the recording itself")
    record_s = _number(_decode_text(fixed[244:252]), "duration of a record")
    if record_s <= 0:
        raise _damaged("duration of a record", f"{record_s:g}")
    is_bdf, variant = fixed[0] == 0xFF, fixed[195:197]
    return _EdfHeader(
        ("BDF" if is_bdf else "EDF") + ("+" if variant in (b"+C", b"+D") else ""),
        3 if is_bdf else 2,
        variant == b"+D",
        int(_number(_decode_text(fixed[236:244]) or "-1", "number of records")),
        record_s,
        signals,
    )


def _decode_text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode(LEGACY_ENCODING, "replace").strip(" \0")


def _number(text: str, field: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise _damaged(field, text) from None
    if number and not 1e-30 < abs(number) < 1e30:
        raise _damaged(field, text)
    return number


def _count(text: str, field: str) -> int:
    number = _number(text, field)
    if number < 1 or not number.is_integer():
        raise _damaged(field, text)
    return int(number)


def _damaged(field: str, text: str) -> DriverError:
    return DriverError(
        f"its header is damaged: the {field} reads {text!r}. Export or copy it again"
    )


class EdfFile:
    """An EDF file whose header and annotations are known, but whose samples are still on disk."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        with path.open("rb") as file:
            self._header = header = _read_header(file)
            self._offset = file.tell()
        self._channels, left_out = _choose(header.signals, options)
        check_size(1, len(self._channels))
        self._n_each = self._channels[0].n_values
        # A recorder that was killed leaves a stale count, so the file's size decides.
        self._record_bytes = header.signals[-1].place.stop * header.value_bytes
        self._n_records, n_spare = divmod(path.stat().st_size - self._offset, self._record_bytes)
        self.n_samples = self._n_records * self._n_each
        self._starts_s, marks = self._read_annotations()
        trigger = _trigger(header, self._channels, options)
        self._trigger = trigger if options.label_column or not marks else None
        self._at_rate = [
            one for one in header.signals if one.n_values == self._n_each and not one.is_annotations
        ]
        self._is_exact = self._has_exact_values()
        zero_s = 0.0 if header.is_discontinuous else float(np.nan_to_num(self._starts_s[:1]).sum())
        self.contents = Contents(
            header.format,
            np.empty((0, len(self._channels))),
            tuple(channel.name for channel in self._channels),
            columns.shared_unit([channel.unit for channel in self._channels]),
            self._n_each / header.record_s,
            marks=[mark._replace(onset_s=mark.onset_s - zero_s) for mark in marks],
            labels_origin="the annotations",
            left_out=left_out,
        )
        """Without samples, stamps and classes, until ``load``."""
        if n_spare or self._n_records < header.n_records:
            self.contents.warnings.append(cut_short(self.n_samples))
        elif self._n_records > header.n_records:
            self.contents.warnings.append(
                f"the file was not closed properly; all of its {self.n_samples:,} samples were read"
            )

    @property
    def pauses_s(self) -> Floats:
        """(n_records - 1,) the time from the end of each record to the start of the next."""
        pauses_s = np.diff(self._starts_s) - self._header.record_s
        return pauses_s if self._header.is_discontinuous else np.zeros_like(pauses_s)

    @property
    def start_s(self) -> float:
        """The time of the first sample, on the clock of the marks."""
        return float(self._starts_s[0]) if self._header.is_discontinuous else 0.0

    @property
    def largest_value(self) -> float:
        """No sample is further from 0."""
        most = 1 << 8 * self._header.value_bytes
        calibrations = (channel.calibration() for channel in self._channels)
        return max((abs(offset) + most) * abs(gain) for offset, gain in calibrations)

    def blocks(self) -> Iterator[Floats]:
        """Whole records at a time, as (n_samples, n_channels)."""
        return self._values(self._channels)

    def load(self) -> Contents:
        contents, trigger = self.contents, self._trigger
        wanted = [*self._channels, trigger] if trigger else self._channels
        check_size(self.n_samples, len(wanted))
        samples, first = np.empty((self.n_samples, len(wanted))), 0
        for block in self._values(wanted):
            samples[first : first + len(block)] = block
            first += len(block)
        if trigger:
            offset, gain = trigger.calibration()
            codes = samples[:, -1].copy()
            if trigger.name == "Status":
                codes = np.rint(codes / gain - offset) % _TRIGGER_RANGE
            contents.classes = Classes(codes.round(), repr(trigger.name), is_zero_rest=True)
            keep_columns(samples, len(samples), list(range(len(self._channels))))
        if self._header.is_discontinuous:
            within_s = (
                np.arange(self._n_each if first else 0) * self._header.record_s / self._n_each
            )
            contents.stamps_s = np.add.outer(self._starts_s, within_s).ravel()
        contents.samples = samples
        return contents

    def _records(self) -> Iterator[NDArray[np.uint8]]:
        """(n_records, n_values, value_bytes), a block at a time."""
        n_values = self._header.signals[-1].place.stop
        n_block = max(BLOCK_VALUES // 2 // n_values, 1)
        with self._path.open("rb") as file:
            file.seek(self._offset)
            for first in range(0, self._n_records, n_block):
                n_records = min(n_block, self._n_records - first)
                raw = file.read(n_records * self._record_bytes)
                if len(raw) < n_records * self._record_bytes:
                    raise DriverError("it shrank while it was read. Try again")
                yield np.frombuffer(raw, np.uint8).reshape(n_records, n_values, -1)

    def _stored_values(self, signals: list[_EdfSignal]) -> Iterator[Floats]:
        offsets, gains = np.transpose([signal.calibration() for signal in signals])
        for records in self._records():
            counts = decode_pcm(records.tobytes(), f"i{records.shape[2]}").reshape(len(records), -1)
            block = np.empty((len(records) * self._n_each, len(signals)))
            for at, signal in enumerate(signals):
                block[:, at] = counts[:, signal.place].ravel()
            block += offsets
            block *= gains
            yield block

    def _with_exact(self) -> Iterator[tuple[Floats, Floats]]:
        """The stored values of all signals at the EMG's rate, each block with its exact ones."""
        with exact_path(self._path).open("rb") as file:
            file.seek(len(exact_header(0, len(self._at_rate))))
            for block in self._stored_values(self._at_rate):
                yield block, np.fromfile(file, "<f8", block.size).reshape(block.shape)

    def _has_exact_values(self) -> bool:
        """A file that is absent or damaged, or does not round to the samples, is passed over."""
        try:
            steps = np.abs([signal.calibration()[1] for signal in self._at_rate])
            return all(
                (np.abs(exact - block) <= steps).all() for block, exact in self._with_exact()
            )
        except (OSError, ValueError):
            return False

    def _values(self, signals: list[_EdfSignal]) -> Iterator[Floats]:
        if not self._is_exact:
            return self._stored_values(signals)
        places = [self._at_rate.index(signal) for signal in signals]
        return (exact[:, places] for _, exact in self._with_exact())

    def _read_annotations(self) -> tuple[Floats, list[Annotation]]:
        """When each record starts, or NaN where it does not tell; and the marks."""
        starts_s, marks, first = np.full(self._n_records, np.nan), list[Annotation](), 0
        places = [signal.place for signal in self._header.signals if signal.is_annotations]
        for records in self._records() if places else ():
            for place in places:
                for number, text in enumerate(records[:, place], first):
                    for mark in _annotations(text.tobytes()):
                        if mark.name:
                            marks.append(mark)
                        elif math.isnan(starts_s[number]):
                            starts_s[number] = mark.onset_s
            first += len(records)
            check_label_count(len(marks))
        return starts_s, marks


def read(path: Path, options: ReadOptions) -> Contents:
    return EdfFile(path, options).load()


def _choose(
    signals: list[_EdfSignal], options: ReadOptions
) -> tuple[list[_EdfSignal], list[LeftOut]]:
    """The channels, which share the highest rate among those that look like EMG."""
    signals = [signal for signal in signals if not signal.is_annotations]
    names = [signal.name for signal in signals]
    roles: list[Role] = [signal.role for signal in signals]
    if options.label_column not in (None, NONE):
        roles[columns.find_column(str(options.label_column), names, "--label-column")] = "label"
    chosen, left_out = columns.choose_channels(names, roles, options)
    named = [at for at in chosen if roles[at] == "emg"]
    n_values = max(signals[at].n_values for at in named or chosen)
    others = [at for at in chosen if signals[at].n_values != n_values]
    chosen, left_out = columns.without_other_rates(chosen, left_out, others, names, options)
    return [signals[at] for at in chosen], left_out


def _trigger(
    header: _EdfHeader, channels: list[_EdfSignal], options: ReadOptions
) -> _EdfSignal | None:
    """The signal whose values are labels: the one that the user names, or BioSemi's status."""
    signals = [signal for signal in header.signals if not signal.is_annotations]
    if options.label_column is None:
        found = [one for one in signals if one.name == "Status" and header.value_bytes == 3]
        return next((one for one in found if one.n_values == channels[0].n_values), None)
    if options.label_column == NONE:
        return None
    names = [signal.name for signal in signals]
    trigger = signals[columns.find_column(options.label_column, names, "--label-column")]
    if trigger.n_values != channels[0].n_values:
        raise DriverError(f"{trigger.name!r} is not at the EMG's rate. Pass another --label-column")
    return trigger


def _annotations(raw: bytes) -> Iterator[Annotation]:
    """Those of one record. The first has no name, and tells when the record starts."""
    for entry in raw.rstrip(b"\0").split(b"\0"):
        if found := _TIMED_TEXTS.match(entry):
            for text in found[3].split(b"\x14")[:-1]:
                yield Annotation(_decode_text(text), float(found[1]), float(found[2] or 0))
