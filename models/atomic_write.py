"""Replaces a file so that it is whole at every moment, also through a power cut."""

import contextlib
import os
import secrets
import shutil
from functools import partial
from pathlib import Path


def write_atomically(path: Path, content: bytes, new_mode: int = 0o666) -> None:
    """A file that exists keeps its permissions; a new one gets ``new_mode``, less the umask."""
    if path.exists() and not path.is_file():
        raise OSError("it is a folder or a device")
    draft = path.with_name(f".emgd-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=new_mode)) as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    # The new name too must survive a power cut. Not every system can sync a folder.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
