"""The file beside a recording that keeps what EDF's 16 bits cannot: NAME.exact.npy."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from emgd.drivers.samples import Floats

_BLOCK_VALUES = 500_000


def exact_path(edf_path: Path) -> Path:
    return edf_path.with_suffix(".exact.npy")


def exact_header(n_samples: int, n_channels: int) -> bytes:
    """Its length does not depend on ``n_samples``, so the file can grow in place."""
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (n_samples, n_channels)}
    npy.write_array_header_1_0(header, description)
    return header.getvalue()


def restore_exact(edf_path: Path, samples: Floats, steps: Floats) -> None:
    """Overwrite all (n_samples, n_channels) of an EDF file with the exact values beside it.

    ``steps`` (n_channels,) is the value of one stored count. A file that is absent or damaged, or
    whose values do not round to the samples, is passed over.
    """
    with contextlib.suppress(OSError, ValueError):
        path = exact_path(edf_path)
        if all(
            (np.abs(exact - part) <= np.abs(steps)).all() for part, exact in _blocks(path, samples)
        ):
            for part, exact in _blocks(path, samples):
                part[:] = exact


def _blocks(path: Path, samples: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Views of ``samples``, each with its exact values. ValueError if those run out."""
    n_channels = samples.shape[1]
    n_rows = max(_BLOCK_VALUES // n_channels, 1)
    with path.open("rb") as file:
        file.seek(len(exact_header(0, n_channels)))
        for first in range(0, len(samples), n_rows):
            part = samples[first : first + n_rows]
            yield part, np.fromfile(file, "<f8", part.size).reshape(part.shape)
