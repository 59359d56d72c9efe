"""WFDB, the format of PhysioNet: a header ``NAME.hea``, and the signal files that it names."""

from pathlib import Path

import wfdb

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import Contents, check_size
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.table.read import TableColumn, read_columns


def read(path: Path, options: ReadOptions) -> Contents:
    name = str(path.with_suffix(""))
    if "::" in name:  # the library would take it for a chain of URLs
        raise DriverError("its path holds '::', which the WFDB library cannot open. Rename it")
    try:
        header = wfdb.rdheader(name)
        check_size(header.sig_len or 1, header.n_sig)
        record = wfdb.rdrecord(name)
    except FileNotFoundError as error:
        missing = Path(error.filename or path.with_suffix(".dat")).name
        raise DriverError(f"it needs {missing} beside it. Copy that file too") from None
    names = zip(record.sig_name, columns.numbered(record.n_sig), record.units, strict=True)
    table = [
        TableColumn(name or numbered, record.p_signal[:, at], unit=unit or "")
        for at, (name, numbered, unit) in enumerate(names)
    ]
    return read_columns("WFDB", table, float(record.fs), options)
