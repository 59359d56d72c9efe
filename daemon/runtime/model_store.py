"""The daemon's model on disk: which file it is, and replacing it without losing the old one."""

import itertools
import os
import shutil
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from emgd.daemon.config import Config
from emgd.daemon.control.messages import Taken
from emgd.daemon.control.places import stored_model_path
from emgd.models.atomic_write import write_atomically
from emgd.models.model import Model
from emgd.models.model_file import load_model


class LoadedModel(NamedTuple):
    """A model with the file that it came from."""

    model: Model
    content: bytes
    path: str | None


def model_path(config: Config) -> Path:
    """The configured model, or else the place for one that calibration hands over."""
    return Path(config.model).absolute() if config.model else stored_model_path(config.name)


def read_model(config: Config) -> LoadedModel | None:
    """None if no model is configured and none was ever handed over."""
    path = model_path(config)
    if not config.model and not os.access(path, os.F_OK):
        return None
    return LoadedModel(load_model(path), path.read_bytes(), str(path))


def store_model(content: bytes, path: Path) -> Taken:
    """Replace ``path`` atomically. What it held stays beside it, named for its date."""
    previous = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if path.exists():
            if path.read_bytes() == content:
                return Taken(str(path), None)
            previous = str(shutil.copy2(path, _dated(path)))
        write_atomically(path, content, new_mode=0o600)
    except OSError as error:
        warning = (
            f"the model is in use, but only until the daemon stops: it cannot write {path} "
            f"({error.strerror}). Copy the model there yourself"
        )
        return Taken(None, str(path) if os.access(path, os.F_OK) else None, warning)
    return Taken(str(path), previous)


def _dated(path: Path) -> Path:
    stem = f"{path.stem}_{datetime.fromtimestamp(path.stat().st_mtime):%Y-%m-%d_%H-%M-%S}"
    stems = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(free for free in map(path.with_stem, stems) if not free.exists())
