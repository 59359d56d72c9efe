"""XDF, as LabRecorder writes it. pyxdf reads the samples and aligns the streams' clocks."""

import io
import logging
import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import (
    Contents,
    LeftOut,
    Question,
    append_rows,
    check_label_count,
    check_size,
    cut_short,
)
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import Annotation
from emgd.drivers.recordings.xdf_index import Stream, index_streams
from emgd.drivers.text.names import role_of

# What pyxdf would log is either found by the index, or of no use to a wearer.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


class _Prefix(io.BufferedIOBase):
    """The intact part of a file, which pyxdf reads up to a chunk's boundary."""

    def __init__(self, file: BinaryIO, n_bytes: int) -> None:
        self._file, self._n_bytes = file, n_bytes
        self.read, self.seek, self.tell = file.read, file.seek, file.tell  # type: ignore[assignment, method-assign]

    def readinto(self, buffer: Any) -> int:
        # pyxdf takes each chunk's first byte this way, and stops when there is none.
        if len(buffer) == 1 and self._file.tell() >= self._n_bytes:
            return 0
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        streams, n_intact = index_streams(file)
        signal, markers, questions = _choose_streams(streams, options)
        roles = [role_of(name) for name in signal.channel_names]
        chosen, left_out = columns.choose_channels(signal.channel_names, roles, options)
        check_size(signal.n_samples, len(chosen))
        check_label_count(sum(stream.n_samples for stream in markers))
        samples = np.empty((0, len(chosen)))

        def take(values: Any, stamps: Any, header: Any, stream_id: int) -> tuple[Any, Any, Any]:
            """Keep the samples here, since pyxdf would hold them twice more."""
            if stream_id != signal.id:
                return values, stamps, header
            append_rows(samples, values[:, chosen])
            return np.empty((len(values), 0)), stamps, header

        file.seek(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                loaded, _ = pyxdf.load_xdf(
                    _Prefix(file, n_intact),
                    [stream.id for stream in (signal, *markers)],
                    on_chunk=take,
                    dejitter_timestamps=False,
                )
            by_id = {stream["info"]["stream_id"]: stream for stream in loaded}
            marks = [mark for stream in markers for mark in _marks(by_id[stream.id])]
            stamps_s = by_id[signal.id]["time_stamps"]
        except (
            ValueError,
            LookupError,
            TypeError,
            SyntaxError,
            ArithmeticError,
            struct.error,
        ) as error:
            raise DriverError(f"it is damaged ({error}). Copy it again") from error

    left_out += [
        LeftOut(stream.name, "labels" if stream in markers else "another stream")
        for stream in streams
        if stream is not signal
    ]
    is_cut = n_intact < path.stat().st_size or len(samples) < signal.n_samples
    return Contents(
        "XDF",
        samples,
        tuple(signal.channel_names[at] for at in chosen),
        columns.shared_unit([signal.units[at] for at in chosen]),
        signal.rate_hz or None,
        f"the stream {signal.name!r}",
        stamps_s,
        marks=marks,
        labels_origin=", ".join(f"the stream {stream.name!r}" for stream in markers),
        left_out=left_out,
        warnings=[cut_short(len(samples))] if is_cut else [],
        questions=questions,
    )


def _marks(loaded: dict[str, Any]) -> list[Annotation]:
    names = [row[0] if isinstance(row[0], str) else f"{row[0]:g}" for row in loaded["time_series"]]
    stamps_s = loaded["time_stamps"].tolist()
    return [Annotation(name, at_s, 0.0) for name, at_s in zip(names, stamps_s, strict=True)]


def _choose_streams(
    streams: list[Stream], options: ReadOptions
) -> tuple[Stream, list[Stream], list[Question]]:
    names = [stream.name for stream in streams]
    given = [streams[columns.find_column(word, names, "--xdf-streams")] for word in options.streams]
    filled = [stream for stream in streams if stream.n_samples]
    signals = [one for one in given if not one.is_markers]
    if not signals:
        signals = [one for one in filled if not one.is_markers and one.type.casefold() != "control"]
        for fits in (
            "emg",
            "eeg",
        ):  # amplifiers made for EEG give that type to whatever they record
            fitting = [one for one in signals if fits in f"{one.type} {one.name}".casefold()]
            signals = [one for one in fitting if one.type.casefold() == fits] or fitting or signals
            if fitting:
                break
    if not signals:
        raise DriverError("no stream in it holds samples of a signal. Record it again with the EMG")
    markers = [one for one in dict.fromkeys(given) if one.is_markers]
    questions = []
    if len(signals) > 1:
        questions.append(Question("--xdf-streams", _which("signal", signals, streams)))
    if not markers and options.label_column != NONE:
        markers = [one for one in filled if one.is_markers]
        # The daemon's events are its own guesses, so cues from elsewhere come first.
        markers = [one for one in markers if not one.name.endswith("-events")] or markers
        if len(markers) > 1:
            questions.append(
                Question("--xdf-streams", _which("labels", markers, streams), "labels")
            )
            markers = markers[:1]
    return signals[0], markers, questions


def _which(what: str, candidates: list[Stream], streams: list[Stream]) -> str:
    choices = ", ".join(f"{streams.index(one) + 1} ({one.name!r})" for one in candidates[:12])
    return f"any of the streams {choices} may hold the {what}. Name one with --xdf-streams"
