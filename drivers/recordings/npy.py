"""NumPy's ``.npy`` and ``.npz``. Arrays of Python objects are pickles, and are never loaded."""

import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.arrays import MAX_VARIABLES, Variable, read_variables
from emgd.drivers.recordings.contents import Contents, NoRecordingError
from emgd.drivers.recordings.options import ReadOptions

_Opener = Callable[[], IO[bytes]]


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        is_single = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
    if is_single:
        return _read({"array": lambda: path.open("rb")}, options)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")][:MAX_VARIABLES]
        return _read({name[:-4]: partial(archive.open, name) for name in names}, options)


def _read(members: dict[str, _Opener], options: ReadOptions) -> Contents:
    pickles: list[str] = []
    variables = [one for name in members for one in _variables(name, members[name], pickles)]
    cure = "Save plain arrays of numbers or of str"
    try:
        contents = read_variables("NumPy", variables, options)
    except NoRecordingError:
        if not pickles:
            raise
        raise DriverError(
            f"it holds pickled objects, and loading those could run code. {cure}"
        ) from None
    contents.warnings += [f"{name!r} is pickled, and was left out. {cure}" for name in pickles[:3]]
    return contents


def _variables(name: str, opener: _Opener, pickles: list[str]) -> Iterator[Variable]:
    @cache
    def load() -> NDArray[Any]:
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    def field(key: str) -> NDArray[Any]:
        return load()[key]

    with opener() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        pickles.append(name)
    elif dtype.names:
        for key in dtype.names:
            is_text = dtype[key].base.kind in "SU"
            yield Variable(f"{name}.{key}", shape + dtype[key].shape, partial(field, key), is_text)
    else:
        yield Variable(name, shape, load, dtype.kind in "SU")
