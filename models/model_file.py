"""The ``.emgd`` file: a zip of one JSON document and the ``.npy`` arrays that it names."""

import functools
import io
import json
import math
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from emgd.models.atomic_write import write_atomically
from emgd.models.errors import ModelError
from emgd.models.model import Model
from emgd.models.model_checks import check_model

FORMAT_VERSION = 2
"""A field that format 1 lacks has a default, with which the model behaves as it did."""
MAX_MODEL_BYTES = 256_000_000
"""Of the file, and of all that it unpacks to."""
MAX_DOCUMENT_BYTES = 4_000_000
MAX_MEMBERS = 10_000

_DOCUMENT = "model.json"
_PICKLE_STARTS = tuple(b"\x80" + bytes([protocol]) for protocol in range(2, 6))
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError, ValueError)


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
            "Check the path, or make one with: emgd train"
        ) from error
    return model_from_bytes(content, str(path))


def model_from_bytes(content: bytes, name: str) -> Model:
    """As ``load_model``, for a file's content; messages call it ``name``."""
    if content.startswith(_PICKLE_STARTS):
        raise ModelError(
            f"{name} is a Python pickle, which emgd never loads, because that could run any "
            "code. Make a model with: emgd train"
        )
    if not content.startswith(b"PK"):
        what = "not a model" if content else "empty"
        raise ModelError(f"{name} is {what}. Name a .emgd file, or make one with: emgd train")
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
    check_model(model)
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
