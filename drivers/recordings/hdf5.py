"""HDF5, which is also the container of MATLAB 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from emgd.drivers.recordings.arrays import MAX_VARIABLES, Variable, read_variables
from emgd.drivers.recordings.contents import MAX_LABELS, Contents
from emgd.drivers.recordings.options import ReadOptions


def read(path: Path, options: ReadOptions) -> Contents:
    with opened(path) as variables:
        return read_variables("HDF5", variables, options)


@contextmanager
def opened(path: Path) -> Iterator[list[Variable]]:
    """The file's data sets and attributes, which can be loaded within the block."""
    variables: list[Variable] = []

    def visit(place: str, node: Any) -> bool | None:
        name = place.replace("/", ".")
        if not name.startswith("#"):  # MATLAB's store for the contents of cells
            if isinstance(node, h5py.Dataset):
                variables.extend(_variables(name, node))
            for key in node.attrs:
                value = np.asarray(node.attrs[key]) if not key.startswith("MATLAB_") else None
                if value is not None and value.size == 1 and value.dtype.kind in "iuf":
                    variables.append(Variable.of(f"{name}.{key}".lstrip("."), value))
        return len(variables) > MAX_VARIABLES or None

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
        yield variables


def _variables(name: str, dataset: Any) -> Iterator[Variable]:
    kind = dataset.attrs.get("MATLAB_class")
    # Values that are stored in other files are not the user's choice to read.
    if (
        dataset.external
        or dataset.is_virtual
        or not dataset.size
        or "MATLAB_empty" in dataset.attrs
    ):
        return
    if kind == b"char" and dataset.size <= MAX_LABELS:
        yield Variable.of(name, np.array(_matlab_texts(dataset)))
    elif kind == b"cell" and dataset.size <= MAX_LABELS:
        cells = [dataset.file[reference] for reference in dataset[()].ravel()]
        if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            yield Variable.of(name, np.array(["".join(_matlab_texts(cell)) for cell in cells]))
    elif dataset.dtype.kind in "biuf" and "MATLAB_object_decode" not in dataset.attrs:
        # MATLAB writes its axes in reverse.
        shape = dataset.shape[::-1] if kind else dataset.shape
        yield Variable(name, shape, partial(_load, dataset, bool(kind)))
    elif h5py.check_string_dtype(dataset.dtype):
        yield Variable(name, dataset.shape, partial(_load, dataset, False), is_text=True)


def _load(dataset: Any, is_reversed: bool) -> NDArray[Any]:
    values = np.asarray(dataset[()])
    return values.T if is_reversed else values


def _matlab_texts(dataset: Any) -> list[str]:
    rows = np.atleast_2d(dataset[()].T).astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").strip("\0") for row in rows]
