"""EDF, EDF+ and BDF.

edfio would hold the samples twice, and gives no times for the records of a discontinuous file.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns, pcm
from emgd.drivers.recordings.contents import (
    BLOCK_VALUES,
    Classes,
    Contents,
    LeftOut,
    check_label_count,
    check_size,
    cut_short,
    keep_columns,
)
from emgd.drivers.recordings.edf.header import Header, Signal, decode_text, read_header
from emgd.drivers.recordings.exact_samples import exact_path, restore_exact
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.samples import Floats
from emgd.drivers.text.names import Role

_TIMED_TEXTS = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14(.*)", re.DOTALL
)
_TRIGGER_RANGE = 1 << 16  # BioSemi keeps the amplifier's state in the bits above


class _Records(NamedTuple):
    samples: Floats
    """(n_samples, n_signals)"""
    starts_s: Floats
    """(n_records,); NaN where a record does not tell."""
    marks: list[Annotation]


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        header = read_header(file)
        channels, left_out = _choose(header.signals, options)
        trigger, n_each = _trigger(header, channels, options), channels[0].n_values
        # A recorder that was killed leaves a stale count, so the file's size decides.
        record_bytes = header.signals[-1].place.stop * header.value_bytes
        n_records, n_spare = divmod(path.stat().st_size - file.tell(), record_bytes)
        wanted = [*channels, trigger] if trigger else channels
        if has_exact := exact_path(path).is_file():
            wanted = [
                one for one in header.signals if one.n_values == n_each and not one.is_annotations
            ]
        samples, starts_s, marks = _read_records(file, header, wanted, n_records)
    if has_exact:
        restore_exact(path, samples, np.array([signal.calibration()[1] for signal in wanted]))

    contents = Contents(
        header.format,
        samples,
        tuple(channel.name for channel in channels),
        columns.shared_unit([channel.unit for channel in channels]),
        n_each / header.record_s,
        labels_origin="the annotations",
        left_out=left_out,
    )
    if trigger and (options.label_column or not marks):
        offset, gain = trigger.calibration()
        codes = samples[:, wanted.index(trigger)].copy()
        if trigger.name == "Status":
            codes = np.rint(codes / gain - offset) % _TRIGGER_RANGE
        contents.classes = Classes(codes.round(), repr(trigger.name), is_zero_rest=True)
    keep_columns(samples, len(samples), [wanted.index(channel) for channel in channels])
    if header.is_discontinuous:
        within_s = np.arange(n_each if n_records else 0) * header.record_s / n_each
        contents.stamps_s, contents.marks = np.add.outer(starts_s, within_s).ravel(), marks
    else:
        zero_s = float(np.nan_to_num(starts_s[:1]).sum())
        contents.marks = [mark._replace(onset_s=mark.onset_s - zero_s) for mark in marks]
    if n_spare or n_records < header.n_records:
        contents.warnings.append(cut_short(len(samples)))
    elif n_records > header.n_records:
        contents.warnings.append(
            f"the file was not closed properly; all of its {len(samples):,} samples were read"
        )
    return contents


def _read_records(file: BinaryIO, header: Header, wanted: list[Signal], n_records: int) -> _Records:
    record_values, n_each = header.signals[-1].place.stop, wanted[0].n_values
    check_size(n_records * n_each, len(wanted))
    samples, starts_s = np.empty((n_records * n_each, len(wanted))), np.full(n_records, np.nan)
    marks: list[Annotation] = []
    offsets, gains = np.transpose([signal.calibration() for signal in wanted])
    notes = [signal.place for signal in header.signals if signal.is_annotations]
    n_block = max(BLOCK_VALUES // record_values, 1)
    for first in range(0, n_records, n_block):
        n_read = min(n_block, n_records - first)
        raw = file.read(n_read * record_values * header.value_bytes)
        records = pcm.decode(raw, f"i{header.value_bytes}").reshape(n_read, record_values)
        block = samples[first * n_each : (first + n_read) * n_each]
        for at, signal in enumerate(wanted):
            block[:, at] = records[:, signal.place].ravel()
        block += offsets
        block *= gains
        cells = np.frombuffer(raw, np.uint8).reshape(n_read, record_values, -1)
        for place in notes:
            for number, text in enumerate(cells[:, place], first):
                for mark in _annotations(text.tobytes()):
                    if mark.name:
                        marks.append(mark)
                    elif math.isnan(starts_s[number]):
                        starts_s[number] = mark.onset_s
        check_label_count(len(marks))
    return _Records(samples, starts_s, marks)


def _choose(signals: list[Signal], options: ReadOptions) -> tuple[list[Signal], list[LeftOut]]:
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


def _trigger(header: Header, channels: list[Signal], options: ReadOptions) -> Signal | None:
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
                yield Annotation(decode_text(text), float(found[1]), float(found[2] or 0))
