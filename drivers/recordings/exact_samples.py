"""The file beside a recording that keeps what EDF's 16 bits cannot: NAME.exact.npy."""

import io
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MATCH_SHARE = 1e-3
"""How far 16-bit samples may be from the exact ones, as a share of the largest of those."""


def exact_path(edf_path: Path) -> Path:
    return edf_path.with_suffix(".exact.npy")


def exact_header(n_samples: int, n_channels: int) -> bytes:
    """Its length does not depend on ``n_samples``, so the file can grow in place."""
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (n_samples, n_channels)}
    npy.write_array_header_1_0(header, description)
    return header.getvalue()


def restore_exact(edf_path: Path, samples: Floats) -> Floats:
    """The exact values of all (n_samples, n_channels) of an EDF file, if they lie beside it.

    A file that is damaged, or holds some other signal, is passed over.
    """
    try:
        exact = npy.open_memmap(exact_path(edf_path), mode="r")[: len(samples)]
    except (OSError, ValueError, IndexError):
        return samples
    if exact.shape != samples.shape or exact.dtype != np.float64 or exact.size == 0:
        return samples
    for column, rounded in zip(exact.T, samples.T, strict=True):
        tolerance = _MATCH_SHARE * (np.abs(column).max() or 1.0)
        if not np.abs(column - rounded).max() <= tolerance < np.inf:
            return samples
    return np.array(exact)
