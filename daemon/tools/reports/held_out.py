"""Shows the check that follows training."""

from rich.console import Console

from emgd.daemon.tools.reports.content import Table, number
from emgd.daemon.tools.reports.terminal import print_table, print_text
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.held_out import HeldOut

_MOST_TROUBLES = 4


def print_held_out(result: HeldOut, console: Console | None = None) -> None:
    """Print each gesture's accuracy, what it was taken for, and what to do about it."""
    console = console or Console()
    if result.confusion is None:
        print_text(f"No held-out check: {result.reason}.", console, "yellow")
        return
    title = (
        f"Held-out accuracy: {result.confusion.accuracy:.0f}% of "
        f"{result.confusion.total} repetitions"
    )
    print_table(confusion_table(result.confusion, title), console)
    for troubles in (result.confused, result.missed):
        for trouble in troubles[:_MOST_TROUBLES]:
            print_text(f"{trouble.finding}.", console, "yellow")
        if troubles:
            print_text(f"  {troubles[0].advice}.", console)


def confusion_table(confusion: Confusion, title: str) -> Table:
    """Columns go by number, so that ten long names still fit a terminal."""
    numbers = [str(index + 1) for index in range(len(confusion.gestures))]
    rows = [
        [f"{index:>{len(numbers[-1])}}. {name}", number(recall, 0), *(str(n or "·") for n in row)]
        for index, (name, recall), row in zip(
            numbers, confusion.recall.items(), confusion.counts, strict=True
        )
    ]
    note = "Each numbered column counts how often that gesture was recognized."
    return Table(title, ["Performed", "Right %", *numbers, "Missed"], rows, note)
