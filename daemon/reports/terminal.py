"""Prints reports. Names from users' files stay text, and no figure is ever cut short."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from emgd.daemon.reports.content import Table

_UNBOUNDED_COLUMNS = 10_000


def print_table(table: Table, console: Console) -> None:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    for index, heading in enumerate(table.header):
        is_name = index < table.n_names
        grid.add_column(
            Text(heading if is_name else f" {heading}"), justify="left" if is_name else "right"
        )
    for row in table.rows:
        grid.add_row(*map(Text, row))
    roomy = console.options.update_width(_UNBOUNDED_COLUMNS)
    grid.width = console.measure(grid, options=roomy).maximum
    print_text(table.title, console, "bold")
    console.print(grid, crop=False)
    if table.note:
        print_text(table.note, console, "dim")
    console.print()


def print_text(text: str, console: Console, style: str = "") -> None:
    console.print(Text(text, style), soft_wrap=True)
