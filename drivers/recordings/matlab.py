"""MATLAB files: Ninapro's, those of the transient study's sleeve, and plain matrices."""

import math
import re
from pathlib import Path

import numpy as np

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import Classes, Contents, LeftOut, keep_columns
from emgd.drivers.recordings.mat5 import DamagedError, MatFile, Variable
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.text.names import role_of

_RATE_NAMES = ("frequency", "fs", "srate", "rate", "sampling_rate", "sample_rate", "samplerate")
_NINAPRO_LABELS = ("restimulus", "stimulus")  # the first is corrected to when the muscles moved

_STUDY_RATE_HZ = 1000.0
_STUDY_REST_S, _STUDY_HOLD_S, _STUDY_GROUP_SIZE = 10.0, 12.0, 5
_STUDY_TRANSIENT_SHAPE, _STUDY_TRANSIENT_ONSET_S = 2, 2.0


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        mat = MatFile(file)
        named = {one.name.casefold(): one for one in mat.variables if one.shape}
        signal = _signal(mat, named)
        try:
            samples = mat.matrix(signal, transposed=signal.shape[0] < signal.shape[1])
        except DamagedError:
            raise DriverError(
                f"{signal.name!r} is damaged or cut short. MATLAB stores one channel after "
                "another, so no part of it is whole. Copy the file again"
            ) from None
        names = columns.numbered(samples.shape[1])
        chosen, left_out = columns.choose_channels(names, ["emg"] * len(names), options)
        keep_columns(samples, len(samples), chosen)
        contents = Contents("MATLAB", samples, tuple(names[at] for at in chosen), left_out=left_out)
        for name in _RATE_NAMES:
            if contents.rate_hz is None and (rate_hz := _scalar(mat, named.get(name))):
                contents.rate_hz, contents.rate_origin = rate_hz, f"the variable {name!r}"
        labels = _read_classes(contents, mat, named, options)
        if signal.name.casefold() == "data" and "subject" in named and labels is None:
            _read_study(contents, mat, named)
    contents.left_out += [
        LeftOut(one.name, "labels" if one is labels else "another variable")
        for one in mat.variables
        if one is not signal and math.prod(one.shape) > 1 and not one.is_text
    ]
    if not mat.is_whole:
        contents.warnings.append(
            "the file is cut short; the signal is whole, but labels may be lost"
        )
    return contents


def _signal(mat: MatFile, named: dict[str, Variable]) -> Variable:
    matrices = [one for one in named.values() if max(one.shape) > 1 and not one.is_text]
    for fits in ("emg", "data", ".*emg.*"):
        found = [one for one in matrices if re.fullmatch(fits, one.name, re.IGNORECASE)]
        if len(found) == 1:
            return found[0]
    found = [one for one in matrices if role_of(one.name) in ("emg", "unknown", "other")]
    if len(found) == 1:
        return found[0]
    if not mat.is_whole:
        raise DriverError("it is damaged or cut short before its signal. Copy it again")
    raise DriverError(
        f"none of its variables ({columns.listed([one.name for one in mat.variables])}) is "
        "clearly the signal. Save that as a matrix named emg, with one column a channel"
    )


def _scalar(mat: MatFile, variable: Variable | None) -> float | None:
    """A number, which may have been saved as a text such as ``003``."""
    if variable is None or math.prod(variable.shape) > 16:
        return None
    try:
        values = mat.matrix(variable).ravel()
        if variable.is_text:
            return float("".join(chr(int(code)) for code in values))
    except (DamagedError, ValueError, OverflowError):
        return None
    return float(values[0]) if np.isfinite(values[0]) else None


def _read_classes(
    contents: Contents, mat: MatFile, named: dict[str, Variable], options: ReadOptions
) -> Variable | None:
    if options.label_column == NONE:
        return None
    n_rows = len(contents.samples)
    # In some of Ninapro's files the labels end a few samples before the signal.
    vectors = {
        name: one
        for name, one in named.items()
        if min(one.shape) == 1 and abs(max(one.shape) - n_rows) <= n_rows / 100 and not one.is_text
    }
    if options.label_column is not None:
        names = list(vectors)
        names = [names[columns.find_column(options.label_column, names, "--label-column")]]
    else:
        names = [name for name in _NINAPRO_LABELS if name in vectors]
        names += [name for name in vectors if role_of(name) == "label"]
    for name in names:
        try:
            values = mat.matrix(vectors[name]).ravel()[:n_rows]
        except DamagedError:
            contents.warnings.append(f"the labels in {name!r} are damaged, and were left out")
            continue
        codes = np.pad(values, (0, n_rows - len(values)), constant_values=np.nan)
        contents.classes = Classes(codes, repr(name), is_zero_rest=name in _NINAPRO_LABELS)
        return vectors[name]
    return None


def _read_study(contents: Contents, mat: MatFile, named: dict[str, Variable]) -> None:
    """A session of five cycles of rest and hold, or one part of one gesture."""
    group, gesture, shape = (
        _scalar(mat, named.get(name)) for name in ("group", "gesture", "shape")
    )
    if group is None and gesture is None:
        return
    if contents.rate_hz is None:
        contents.rate_hz, contents.rate_origin = _STUDY_RATE_HZ, "the layout of the transient study"
    length_s, cycle_s = len(contents.samples) / contents.rate_hz, _STUDY_REST_S + _STUDY_HOLD_S
    if gesture is not None:
        onset_s = _STUDY_TRANSIENT_ONSET_S if shape == _STUDY_TRANSIENT_SHAPE else 0.0
        contents.marks = [Annotation(f"{gesture:g}", onset_s, length_s - onset_s)]
    elif group is not None:
        first = (group - 1) * _STUDY_GROUP_SIZE + 1
        contents.marks = [
            Annotation(f"{first + cycle:g}", cycle * cycle_s + _STUDY_REST_S, _STUDY_HOLD_S)
            for cycle in range(_STUDY_GROUP_SIZE)
        ]
