"""Leads through a calibration in a terminal, which may be at the far end of an SSH link."""

import math
import sys
import termios
from collections.abc import Sequence

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from emgd.daemon.streams.subscription import Subscription
from emgd.daemon.tools.calibration.prompts import Answer, Prompt, Question
from emgd.daemon.tools.calibration.session import Session
from emgd.daemon.tools.reports.terminal import print_text

_WIDTH = 76
_REDRAW_S = 0.1
_STYLES = {"hold": "bold black on cyan", "paused": "bold white on red"}


def record(session: Session, subscription: Subscription, console: Console) -> None:
    """Run ``session`` to its end. Raises KeyboardInterrupt if the wearer stops it."""
    while not session.engine.is_done:
        if question := _cue(session, subscription, console):
            answer = _ask(question, console)
            subscription.poll()  # drops what piled up meanwhile
            session.engine.answer(answer)


def _cue(session: Session, subscription: Subscription, console: Console) -> Question | None:
    """Show cues until the end or a question. A pipe gets a line for each, in place of the panel."""
    shown: tuple[str, ...] = ()
    shown_left_s = math.inf
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            session.take(subscription.poll())
            if session.engine.question or session.engine.is_done:
                return session.engine.question
            prompt = session.engine.prompt()
            words = (f"{prompt.verb}: {prompt.subject}.", prompt.hint, prompt.note)
            if console.is_interactive:
                if words != shown or abs(prompt.left_s - shown_left_s) >= _REDRAW_S:
                    live.update(_panel(prompt), refresh=True)
                    shown_left_s = prompt.left_s
            elif words != shown:
                print_text(" ".join(filter(None, (f"[{prompt.position}]", *words))), console)
            shown = words


def _panel(prompt: Prompt) -> RenderableType:
    style = _STYLES.get(prompt.phase, "bold")
    cue = Text(f"\n{prompt.verb.upper()}:  {prompt.subject}\n", style, justify="center")
    bars = Table.grid(padding=(0, 2), expand=True)
    bars.add_column(width=8)
    bars.add_column(ratio=1)
    bars.add_column(width=10, justify="right")
    for label, share, figure in (
        ("Time", prompt.left_s / (prompt.duration_s or math.inf), f"{prompt.left_s:.1f} s"),
        ("Effort", prompt.level, f"{prompt.level:.0%}"),
        ("Progress", prompt.progress, f"{minutes(prompt.total_left_s)} left"),
    ):
        bar = ProgressBar(1, share, complete_style="cyan", finished_style="cyan")
        bars.add_row(label, bar, figure)
    note = Text(prompt.note, "bold yellow" if prompt.is_repeat else "green", justify="center")
    body = Group(cue, Text(prompt.hint, justify="center"), Text(), bars, Text(), note)
    panel = Panel(body, title=prompt.position, subtitle="Ctrl-C stops, and loses nothing")
    return Align.left(panel, width=_WIDTH)


def minutes(duration_s: float) -> str:
    return "{}:{:02}".format(*divmod(math.ceil(duration_s), 60))


def _ask(question: Question, console: Console) -> Answer:
    print_text(f"\n{question.title}", console, "bold yellow")
    for finding in question.findings:
        console.print(Padding.indent(Text(finding), 2))
    letter = choose("[a] try again   [g] go on anyway   [s] stop", ("a", "g", "s"), console)
    if letter in (None, "s"):
        raise KeyboardInterrupt
    return "again" if letter == "a" else "go-on"


def choose(question: str, letters: Sequence[str], console: Console) -> str | None:
    """One of ``letters``, if any are given; Enter gives the first. None with nobody to answer."""
    if sys.stdin.isatty():
        termios.tcflush(sys.stdin, termios.TCIFLUSH)  # a key hit during a gesture is no answer
    while True:
        try:
            letter = console.input(Text(f"{question} ")).strip().lower()[:1]
        except EOFError:
            console.print()
            return None
        if letter in letters or not (letter and letters):
            return letter or next(iter(letters), "")
