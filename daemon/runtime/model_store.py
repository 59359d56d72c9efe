"""What the daemon keeps on disk: its model, and whether it is locked."""

import itertools
import logging
import os
import shutil
import threading
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from emgd.daemon.config import Config
from emgd.daemon.control.messages import Taken
from emgd.daemon.control.paths import stored_model_path
from emgd.models.atomic_write import write_atomically
from emgd.models.model import Model
from emgd.models.model_file import load_model

log = logging.getLogger(__name__)


class LoadedModel(NamedTuple):
    """A model with the file that it came from."""

    model: Model
    content: bytes
    path: str | None


class StoredLock:
    """An empty file that exists while the daemon is locked, so that a crash does not unlock."""

    def __init__(self, name: str) -> None:
        self._path = stored_model_path(name).with_name("locked")
        self.is_locked = os.access(self._path, os.F_OK)
        self._saving = threading.Lock()

    def note(self, is_locked: bool) -> None:
        """Save a change in the background."""
        if is_locked != self.is_locked:
            self.is_locked = is_locked
            threading.Thread(target=self.save, name="lock", daemon=True).start()

    def forget(self) -> None:
        """An orderly stop ends the lock."""
        self.is_locked = False
        self.save()

    def save(self) -> None:
        """Bring the file up to date. This waits for the disk."""
        with self._saving:
            try:
                if self.is_locked:
                    self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    self._path.touch()
                elif os.access(self._path, os.F_OK):
                    self._path.unlink()
            except OSError as error:
                log.warning("a crash would forget the lock: %s: %s", self._path, error.strerror)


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
