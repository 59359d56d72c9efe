"""Excel and OpenDocument workbooks. A sheet is read as the same table saved as text would be."""

import csv
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook

from emgd.drivers.recordings import columns
from emgd.drivers.recordings.contents import Contents, LeftOut, NoRecordingError, Question
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.recordings.table.read import read_text


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if options.variable:
        rivals = [names[columns.find_column(options.variable, names, "--sheet")]]
    else:
        # Beside the samples there may be short sheets of notes or results.
        heights = {name: book.get_sheet_by_name(name).height for name in names}
        rivals = [name for name in names if heights[name] > max(heights.values()) / 5]
    if not rivals:
        raise NoRecordingError("its sheets are empty. Save it again with the samples")
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as text:
        rows = book.get_sheet_by_name(rivals[0]).iter_rows()
        csv.writer(text, "excel-tab", lineterminator="\n").writerows(
            map(_text, row) for row in rows
        )
        text.seek(0)
        contents = read_text(text, options)
    contents.format = "workbook"
    contents.left_out += [LeftOut(name, "another sheet") for name in names if name != rivals[0]]
    if len(rivals) > 1:
        doubt = (
            f"any of the sheets {columns.listed(rivals)} may hold the signal. Name one with --sheet"
        )
        contents.questions.append(Question("--sheet", doubt))
    return contents


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, date) and not isinstance(cell, datetime):  # a time that is midnight
        return f"{cell} 00:00:00"
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
