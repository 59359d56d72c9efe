"""Prints reports. Names from users' files stay text, and no figure is ever cut short."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from emgd.daemon.tools.reports.content import Report, Table

_UNBOUNDED_COLUMNS = 10_000


def print_report(report: Report) -> None:
    console = Console()
    print_text(report.title, console, "bold")
    print_text(f"{report.summary}\n", console)
    width = max((len(headline.name) for headline in report.headlines), default=0)
    for name, value, meaning in report.headlines:
        line = Text.assemble(f"{name:{width}}  ", (f"{value:9}", "bold"), (f"  {meaning}", "dim"))
        console.print(line, soft_wrap=True)
    if report.headlines:
        console.print()
    for table in report.tables:
        print_table(table, console)
    if report.conclusion:
        print_text(report.conclusion, console, "bold")


def print_table(table: Table, console: Console) -> None:
    grid = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for index, heading in enumerate(table.header):
        is_name = index < table.n_names
        grid.add_column(Text(heading), justify="left" if is_name else "right")
    for index, row in enumerate(table.rows):
        grid.add_row(*map(Text, row), style="bold" if index == table.marked_row else "")
    roomy = console.options.update_width(_UNBOUNDED_COLUMNS)
    grid.width = console.measure(grid, options=roomy).maximum
    print_text(table.title, console, "bold")
    if table.rows:
        console.print(grid, crop=False)
    if table.note:
        print_text(table.note, console, "dim")
    console.print()


def print_text(text: str, console: Console, style: str = "") -> None:
    console.print(Text(text, style), soft_wrap=True)
