"""Shows the check that follows training."""

from rich.console import Console

from emgd.daemon.errors import user_message
from emgd.daemon.tools.reports.content import Table, divided_note, number, short_keys
from emgd.daemon.tools.reports.terminal import print_table, print_text
from emgd.daemon.wording import counted
from emgd.drivers.text.names import natural_order
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.held_out import HeldOut

_MOST_TROUBLES = 4
_LONGEST_COLUMN_NAME = 3


def print_held_out(result: HeldOut, console: Console | None = None) -> None:
    """Print each gesture's accuracy, what it was taken for, and what to do about it."""
    console = console or Console()
    if result.confusion is None:
        print_text(f"No held-out check: {user_message(result.reason)}.", console, "yellow")
        return
    title = (
        f"Held-out accuracy: {result.confusion.accuracy:.0f}% of "
        f"{result.confusion.total} repetitions"
    )
    print_table(confusion_table(result.confusion, title), console)
    if result.divided:
        print_text(divided_note(result.divided), console, "yellow")
    print_troubles(result, console)


def print_troubles(result: HeldOut, console: Console) -> None:
    """Print the false starts, and each kind of trouble with its cure."""
    if result.idle_s:
        print_text(f"{false_starts_line(result)}.", console, "bold")
    for troubles in (result.firing, result.confused, result.missed):
        for trouble in troubles[:_MOST_TROUBLES]:
            print_text(f"{trouble.finding}.", console, "yellow")
        for advice in dict.fromkeys(trouble.advice for trouble in troubles):
            print_text(f"  {user_message(advice)}.", console)


def false_starts_line(result: HeldOut) -> str:
    count = result.n_false_starts
    line = f"{counted(count, 'false start')} in {result.idle_s:.0f} s of held-out everyday movement"
    return f"{line}, or {3600 * count / result.idle_s:.0f} an hour" if count else line


def confusion_table(confusion: Confusion, title: str) -> Table:
    """Long names give way to keys over the columns, so that ten of them still fit a terminal."""
    confusion = confusion.sorted_by(natural_order)
    heads = columns = list(confusion.gestures)
    if max(map(len, heads)) > _LONGEST_COLUMN_NAME:
        columns = short_keys(heads)
        heads = [f"{key:>{len(columns[-1])}}. {x}" for key, x in zip(columns, heads, strict=True)]
    rows = [
        [head, number(recall, 0), *(str(count or "·") for count in row)]
        for head, recall, row in zip(
            heads, confusion.recall.values(), confusion.counts, strict=True
        )
    ]
    note = "Each gesture's column counts how often it was recognized."
    return Table(title, ["Performed", "Right %", *columns, "Missed"], rows, note)
