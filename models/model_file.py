"""The ``.emgd`` file: a zip of one JSON document and the ``.npy`` arrays that it names."""

import io
import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from emgd.models.errors import ModelError
from emgd.models.model import Model

FORMAT_VERSION = 1


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write atomically: on any failure an existing file stays as it was."""
    path = Path(path)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:

        def store(array: NDArray[Any]) -> str:
            name = f"{len(archive.namelist())}.npy"
            with archive.open(name, "w") as member:
                np.save(member, array, allow_pickle=False)
            return name

        fields = msgspec.to_builtins(model, enc_hook=store)
        archive.writestr("model.json", json.dumps({"format_version": FORMAT_VERSION, **fields}))
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content.getvalue())
    Path(draft.name).replace(path)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model. Nothing in the file is ever run."""
    try:
        with zipfile.ZipFile(path) as archive:
            return msgspec.json.decode(
                archive.read("model.json"),
                type=Model,
                dec_hook=lambda _, name: np.load(io.BytesIO(archive.read(name))),
            )
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise ModelError(f"{path} is not a usable model ({error}). Train it again") from error
