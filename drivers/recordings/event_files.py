"""Labels in a file beside the recording: BIDS' events, or those of Backyard Brains."""

import math
import re
from pathlib import Path

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.columns import listed
from emgd.drivers.recordings.contents import MAX_SIDE_FILE_BYTES, Contents, check_label_count
from emgd.drivers.recordings.recording import OWN_PREFIX, Annotation
from emgd.drivers.recordings.table.dialects import Delimited
from emgd.drivers.text.cells import number
from emgd.drivers.text.decoding import doubt_about_encoding, open_text, reading

_NAME_COLUMNS = ("trial_type", "gesture", "label", "value", "event_type")
_MARKER = re.compile(r'"?([^,;\t"]+)[,;\t"][,;\t" ]*(\d+[.,]?\d*)')


def add_event_file(contents: Contents, path: Path) -> None:
    """Where there is such a file, its labels take the place of the recording's own."""
    entities = path.stem.rpartition("_")[0]  # sub-01_task-grip, of sub-01_task-grip_emg.edf
    names = [f"{path.stem}_events.tsv", f"{path.stem}-events.txt"]
    if entities and path.stem.casefold().endswith(("_emg", "_eeg", "_ieeg", "_physio")):
        names.append(f"{entities}_events.tsv")
    beside = next((path.with_name(name) for name in names if _is_file(path.with_name(name))), None)
    if beside is None:
        return
    with reading(beside, MAX_SIDE_FILE_BYTES), open_text(beside) as file:
        lines = [line.rstrip("\n\x1a") for line in file if line.strip(' \t\n,;"\x1a')]
    check_label_count(len(lines))
    marks, n_skipped = (
        _read_bids(lines, beside) if beside.suffix == ".tsv" else _read_markers(lines)
    )
    if n_skipped:
        contents.warnings.append(f"rows of {beside.name} with no time were left out: {n_skipped:,}")
    contents.warnings += doubt_about_encoding(file, (mark.name for mark in marks))
    if marks:
        zero_s = 0.0 if contents.stamps_s is None else float(contents.stamps_s[0])
        contents.marks = [mark for mark in contents.marks if mark.name.startswith(OWN_PREFIX)]
        contents.marks += [mark._replace(onset_s=zero_s + mark.onset_s) for mark in marks]
        contents.classes, contents.labels_origin = None, beside.name


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # the name is too long
        return False


def _seconds(cell: str) -> float:
    signs = re.findall("[.,]", cell)
    try:
        return number(cell, signs[0] if len(signs) > 1 else "")
    except ValueError:
        return math.nan


def _read_bids(lines: list[str], path: Path) -> tuple[list[Annotation], int]:
    for first, line in enumerate(lines[:100], 1):  # noqa: B007
        dialect = Delimited(max("\t;,", key=line.count))
        header = [cell.strip().casefold().replace(" ", "_") for cell in dialect.split(line)]
        if "onset" in header:
            break
    else:
        raise DriverError(f"{path.name} has no column named onset. Add one, or move the file away")
    name = next((name for name in _NAME_COLUMNS if name in header), None)
    if name is None and lines[first:]:
        raise DriverError(
            f"{path.name} names no gesture in {listed(header)}. Call that column trial_type"
        )
    rows = [dict(zip(header, dialect.split(line), strict=False)) for line in lines[first:]]
    marks = []
    for row in rows:
        onset_s, duration_s = (_seconds(row.get(key, "")) for key in ("onset", "duration"))
        if math.isfinite(onset_s):
            duration_s = duration_s if duration_s > 0 else 0.0
            marks.append(Annotation(row.get(name or "", "").strip(), onset_s, duration_s))
    return marks, len(rows) - len(marks)


def _read_markers(lines: list[str]) -> tuple[list[Annotation], int]:
    """Each line is a name, a comma and a tab, and seconds."""
    rows = [line.strip() for line in lines if not line.lstrip(' "').startswith("#")]
    marks = []
    for row in rows:
        found = _MARKER.match(row)
        if found and math.isfinite(onset_s := _seconds(found[2])):
            marks.append(Annotation(found[1].strip(), onset_s, 0.0))
    return marks, len(rows) - len(marks)
