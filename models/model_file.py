"""The ``.emgd`` file: a zip of one JSON document and the ``.npy`` arrays that it names.

A model is checked and given a trial run as it is read or written, before a motor depends on it.
"""

import functools
import io
import json
import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from emgd.models.atomic_write import write_atomically
from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.recognizer import Recognizer

FORMAT_VERSION = 2
"""A field that format 1 lacks has a default, with which the model behaves as it did."""
MAX_MODEL_BYTES = 256_000_000
"""Of the file, and of all that it unpacks to."""
MAX_DOCUMENT_BYTES = 4_000_000
MAX_MEMBERS = 10_000

_DOCUMENT = "model.json"
_PICKLE_STARTS = tuple(b"\x80" + bytes([protocol]) for protocol in range(2, 6))
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError, ValueError)

_MAX_CHANNELS, _MAX_RATE_HZ, _MAX_SECTIONS, _MAX_STEP_S = 1024, 200_000, 1000, 10
_MAX_WINDOW_VALUES = 10_000_000
_MAX_WHOLE_NUMBER = 2**32
_BURSTS_S = (0.3, 0.6, 1.2, 2.4, 4.8)  # one of them is as long as a rule wants its segments
_MAX_BURST_STEPS = 200


class _Version(msgspec.Struct):
    format_version: int


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write atomically: on any failure an existing file stays as it was.

    The same model gives the same bytes, and one that could not be loaded is never written.
    """
    try:
        content = _pack(model)
        _unpack(content)
    except ValueError as error:
        raise ModelError(
            f"{path} was not written, because the model is unusable: {error}. "
            "Check the recordings and the recipe's settings"
        ) from error
    try:
        write_atomically(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise ModelError(
            f"cannot write {path}: {error.strerror or error}. "
            "Name a file in a folder that exists, is yours, and has room"
        ) from error


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model, and check that it can run. Nothing in the file is ever executed."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise ModelError(f"{path} is a folder or a device. Name a model file (.emgd)")
        with Path(path).open("rb") as file:
            n_bytes = os.fstat(file.fileno()).st_size
            if n_bytes > MAX_MODEL_BYTES:
                why = _too_large(n_bytes, MAX_MODEL_BYTES)
                raise ModelError(f"{path} is not a model: {why}. Check the path")
            content = file.read()
    except OSError as error:
        raise ModelError(
            f"cannot read the model {path}: {error.strerror or error}. "
            "Check the path, or make one with: `train()`"
        ) from error
    return model_from_bytes(content, str(path))


def model_from_bytes(content: bytes, name: str) -> Model:
    """As ``load_model``, for a file's content; messages call it ``name``."""
    if content.startswith(_PICKLE_STARTS):
        raise ModelError(
            f"{name} is a Python pickle, which emgd never loads, because that could run any "
            "code. Make a model with: `train()`"
        )
    if not content.startswith(b"PK"):
        what = "not a model" if content else "empty"
        raise ModelError(f"{name} is {what}. Name a .emgd file, or make one with: `train()`")
    try:
        return _unpack(content)
    except _NewerError as error:
        raise ModelError(
            f"{name} comes from a newer release: its format is version {error}, and this emgd "
            f"reads up to {FORMAT_VERSION}. Upgrade emgd, or train the model again"
        ) from None
    except ModelError as error:
        raise ModelError(
            f"{name} is not a usable model: {error}. Copy or train it again"
        ) from error


class _NewerError(Exception):
    pass


def _pack(model: Model) -> bytes:
    members: dict[str, bytes] = {}

    def store(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        name, member = f"{len(members)}.npy", io.BytesIO()
        np.save(member, np.asarray(value), allow_pickle=False)
        members[name] = member.getvalue()
        return name

    fields = {"format_version": FORMAT_VERSION, **msgspec.to_builtins(model, enc_hook=store)}
    document = json.dumps(fields, indent=1, allow_nan=False).encode()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in {_DOCUMENT: document, **members}.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, whenever it is written
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _unpack(content: bytes) -> Model:
    members = _unzip(content)
    if _DOCUMENT not in members:
        raise ModelError(f"it holds no {_DOCUMENT}")

    @functools.cache
    def array(name: str) -> NDArray[Any]:
        if name not in members:
            raise ValueError(f"there is no array {name!r:.40}")
        return _read_array(members[name], name)

    try:
        version = msgspec.json.decode(members[_DOCUMENT], type=_Version).format_version
        if version > FORMAT_VERSION:
            raise _NewerError(version)
        if version < 1:
            raise ValueError(f"there is no format version {version}")
        model = msgspec.json.decode(
            members[_DOCUMENT], type=Model, dec_hook=lambda _, name: array(str(name))
        )
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise ModelError(f"{_DOCUMENT} is damaged or from another release ({error})") from error
    _check_model(model)
    return model


def _unzip(content: bytes) -> dict[str, bytes]:
    # Listing a zip takes far more memory than its directory does, so count the entries first.
    if content.count(b"PK\1\2") > MAX_MEMBERS:
        raise ModelError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries, members = archive.infolist(), {}
            if (n_bytes := sum(entry.file_size for entry in entries)) > MAX_MODEL_BYTES:
                raise ModelError(_too_large(n_bytes, MAX_MODEL_BYTES))
            for entry in entries:
                if entry.filename == _DOCUMENT and entry.file_size > MAX_DOCUMENT_BYTES:
                    raise ModelError(_too_large(entry.file_size, MAX_DOCUMENT_BYTES))
                # Only these two methods let a read stop at the stated size.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ModelError("it is packed by another method than deflate")
                with archive.open(entry) as member:
                    members[entry.filename] = member.read(entry.file_size + 1)
            return members
    except ModelError:
        raise
    except _ZIP_ERRORS as error:
        raise ModelError("it is cut short or damaged") from error


def _too_large(n_bytes: int, limit: int) -> str:
    return f"its content takes {n_bytes / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB"


def _read_array(content: bytes, name: str) -> NDArray[Any]:
    """The header is checked against the bytes that follow before any room is made."""
    file = io.BytesIO(content)
    try:
        if npy.read_magic(file) != (1, 0):
            raise ValueError
        with warnings.catch_warnings(action="ignore"):
            shape, is_fortran, dtype = npy.read_array_header_1_0(file)
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, MemoryError):
        raise ValueError(f"{name} has no sound header") from None
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ValueError(f"{name} holds {dtype.name}, not plain numbers")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError(f"{name} does not hold the shape that it states")
    values = np.frombuffer(content, dtype, offset=file.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if is_fortran else "C")


def _check_model(model: Model) -> None:
    """Raise ``ModelError`` with the first reason why it cannot run."""
    for problem in _problems(model):
        raise ModelError(problem)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            _dry_run(model)
    except Exception as error:  # a rule that is given inconsistent parts may fail in any way
        raise ModelError(f"its parts do not fit together ({error!s:.120})") from error


def _problems(model: Model) -> Iterator[str]:
    """Each check may rely on those before it."""
    frontend, gate, sections = model.frontend, model.gate, model.filter_sections
    if not 1 <= frontend.rate_hz <= _MAX_RATE_HZ:
        yield f"its rate of {frontend.rate_hz:g} Hz is outside 1 to {_MAX_RATE_HZ:,} Hz"
    if not 1 <= frontend.n_channels <= _MAX_CHANNELS:
        yield f"its {frontend.n_channels} channels are outside 1 to {_MAX_CHANNELS:,}"
    used = set(frontend.channels)
    if not 0 < len(frontend.channels) == len(used.intersection(range(1, frontend.n_channels + 1))):
        yield f"the channels in use are not distinct ones from 1 to {frontend.n_channels}"
    names = model.gestures
    if not 0 < len(names) == len({name for name in names if name and name.isprintable()}):
        yield "its gestures lack distinct, printable names"
    if model.wake_gesture not in (None, *names):
        yield "its wake gesture is none of its gestures"
    for field, value in _leaves(model, ""):
        if isinstance(value, np.ndarray) and not np.isfinite(value).all():
            yield f"{field} holds NaN or infinity"
        if isinstance(value, int):
            is_length = field.endswith("_samples")
            highest = _MAX_WINDOW_VALUES // frontend.n_channels if is_length else _MAX_WHOLE_NUMBER
            if not (0 if is_length else -highest) <= value <= highest:
                yield f"{field} is out of range"
    if not 1 <= model.step_samples <= _MAX_STEP_S * frontend.rate_hz:
        yield f"its step is not from one sample to {_MAX_STEP_S} s"
    if gate.window_samples < 1 or min(gate.open_energy, gate.close_energy, frontend.mains_hz) < 0:
        yield "its gate's window or levels, or its mains frequency, are out of range"
    if gate.weights.shape != (len(used),):
        yield "its gate does not have one weight a channel"
    if sections.shape[1:] != (6,) or len(sections) > _MAX_SECTIONS or (sections[:, 3] != 1).any():
        yield "its filter is no list of second-order sections"
    if not ((np.abs(sections[:, 5]) < 1) & (np.abs(sections[:, 4]) < 1 + sections[:, 5])).all():
        yield "its filter is unstable"


def _leaves(value: object, field: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{field}.{key}" if field else key)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item, field)
    else:
        yield field, value


def _dry_run(model: Model) -> None:
    """Noise goes through the recognizer, and then to the rule with the gate held open."""
    random, n_step = np.random.default_rng(0), model.step_samples
    n_used = len(model.frontend.channels)
    weight = float(np.abs(model.gate.weights).sum())
    loud = 10 * math.sqrt(model.gate.open_energy / weight if weight else 0) or 1.0

    recognizer = Recognizer(model)
    recognizer.process(loud * random.normal(size=(3 * n_step, model.n_channels)))
    recognizer.interrupt()

    decider = model.rule.start(0.0, adaptive=True)

    def run(duration_s: float, gains: Floats, is_open: bool) -> None:
        for _ in range(min(math.ceil(duration_s * model.rate_hz / n_step), _MAX_BURST_STEPS)):
            block = gains * random.normal(size=(n_step, n_used))
            decision = decider.step(block, np.full(n_step, is_open), may_learn=True)
            if not 0 <= decision.gesture <= len(model.gestures):
                raise ValueError("its rule knows more gestures than are named")
            if not math.isfinite(decision.confidence + decision.strength):
                raise ValueError("its rule gives no finite confidence")
            if decision.gesture and is_open:
                return

    quiet = np.full(n_used, loud / 20)
    run(1.0, quiet, is_open=False)
    for duration_s in _BURSTS_S:
        run(duration_s, loud * random.lognormal(size=n_used), is_open=True)
        run(0.1, quiet, is_open=False)
