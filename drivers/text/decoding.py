"""Opens a user's file, whatever its encoding, or says why it cannot."""

import codecs
import errno
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from emgd.drivers.errors import DriverError

LEGACY_ENCODING = "cp1252"
"""What a file is taken to be if it is no kind of Unicode."""

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CURES = {errno.ENOENT: "Check the path", errno.EACCES: "Give your user permission to read it"}


@contextmanager
def reading(path: Path, max_bytes: int) -> Iterator[None]:
    """Refuse what is no file or is too large, and explain any system error in the block."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise DriverError(f"{path} is {kind}. Name a file")
        if status.st_size > max_bytes:
            raise DriverError(
                f"{path} holds {status.st_size / 1e6:,.1f} MB, and the limit for such a file is "
                f"{max_bytes / 1e6:,.0f} MB. Check that it is the right one, or split it"
            )
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "Check the path and the disk")
        raise DriverError(f"cannot read {path}: {error.strerror or error}. {cure}") from error


def open_text(path: Path) -> TextIO:
    """Open for reading, with any byte-order mark dropped and every line ending in ``\\n``."""
    return path.open(encoding=_encoding(path), errors="replace")


def doubt_about_encoding(file: TextIO, labels: Iterable[str]) -> list[str]:
    """A warning, if another code page would spell the labels of ``file`` differently."""
    if file.encoding != LEGACY_ENCODING or "".join(labels).isascii():
        return []
    return [
        f"{Path(file.name).name} is not Unicode, so its labels were read as Windows-1252. "
        "If they look wrong, save it as UTF-8"
    ]


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        block = file.read(4096)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        even, odd = block[::2].count(0), block[1::2].count(0)
        if max(even, odd) > len(block) / 4 and min(even, odd) < len(block) / 40:
            return "utf-16-le" if odd > even else "utf-16-be"
        # A stray byte, as from a serial line, does not make a file of UTF-8 something else.
        decoder, n_sound, n_stray = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
        while block:
            if not (text := decoder.decode(block)).isascii():
                n_replaced = text.count("\ufffd")
                n_stray += n_replaced
                n_sound += len(text) - len(text.encode("ascii", "ignore")) - n_replaced
            block = file.read(1 << 20)
    return LEGACY_ENCODING if n_stray > n_sound else "utf-8"
