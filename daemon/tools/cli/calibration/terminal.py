"""A calibration in a terminal, which may be at the far end of an SSH link."""

import math
import os
import select
import shlex
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from emgd.daemon.control import Status, read_status
from emgd.daemon.errors import UsageError
from emgd.daemon.streams.subscription import Subscription
from emgd.daemon.tools.calibration.outcome import (
    Handover,
    Outcome,
    fit_apart,
    hand_to_daemon,
    risk,
    store,
    withhold,
)
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.sequencer import (
    Prompt,
    WearerAnswer,
    WearerQuestion,
)
from emgd.daemon.tools.calibration.session import Session, moving_warning
from emgd.daemon.tools.cli.calibration.setting import Setting
from emgd.daemon.tools.reports.held_out import print_held_out
from emgd.daemon.tools.reports.terminal import print_text
from emgd.drivers.errors import DriverError
from emgd.models.errors import ModelError
from emgd.models.labelled import IGNORE
from emgd.models.recipes.options import RecipeOptions

NOT_IN_USE_STATUS = 1
STOPPED_STATUS = 130
_SIGNAL_WAIT_S = 20.0
_HOPELESS_AFTER_S = 2.0
_HOPELESS_FAULTS = ("no-permission", "busy", "no-bluetooth")
_SKIP_KEY = b"\t"  # not Enter or a letter, since one activity is typing
_WIDTH = 76
_REDRAW_S = 0.1
_STYLES = {"hold": "bold black on cyan", "paused": "bold white on red"}


def calibrate(setting: Setting, plan: Plan, earlier: list[Path], options: RecipeOptions) -> int:
    """Cues go to standard error, results to standard output. Gives the exit status."""
    console, session = Console(stderr=True, highlight=False), None
    try:
        with closing(Subscription(setting.source)) as subscription:
            with console.status("Waiting for the signal"):
                status = _wait_for_signal(subscription, setting.source)
            session = Session(setting.name, plan, status, setting.folder, earlier, setting.present)
            with session:
                if not session.sequencer.is_done:
                    _introduce(session, status, console)
                    subscription.poll()  # drops what piled up meanwhile
                    record(session, subscription, console)
        with console.status("Training. You can move freely now"):
            outcome = fit_apart(session.job(options))
        return _conclude(outcome, setting, session, earlier, console)
    except KeyboardInterrupt:
        print_text(f"\nStopped. {_way_on(session, earlier)}", console)
        return STOPPED_STATUS
    except (DriverError, ModelError) as error:
        raise UsageError(f"{error}.\n{_way_on(session, earlier)}".strip()) from error


def _wait_for_signal(subscription: Subscription, source: str) -> Status:
    started_s = time.monotonic()
    while True:
        batch, waited_s = subscription.poll(), time.monotonic() - started_s
        if batch.status and batch.is_flowing:
            return batch.status
        fault = batch.status and batch.status.fault
        if waited_s > (_HOPELESS_AFTER_S if fault in _HOPELESS_FAULTS else _SIGNAL_WAIT_S):
            unseen = "its streams cannot be found. Use the same LSL configuration as the daemon"
            raise UsageError(f"no signal to calibrate on: {read_status(source).detail or unseen}")


def _introduce(session: Session, status: Status, console: Console) -> None:
    plan = session.plan
    count = "once each" if plan.is_short else f"{plan.repetitions} times each"
    if session.n_saved:
        count += f", of which {session.n_saved} repetitions are already recorded"
    print_text(f"Signal:   {status.device}, {status.n_channels} × {status.rate_hz:g} Hz", console)
    print_text(f"Gestures: {', '.join(plan.gestures)}; {count}", console)
    print_text(f"Takes:    {minutes(session.sequencer.prompt().total_left_s)} min\n", console)
    print_text(
        "Make each gesture when its line says NOW, and hold it with moderate force.", console
    )
    if plan.wake:
        print_text(
            f"{plan.wake} will lock and unlock: make it briefly, and do not hold it.", console
        )
    if IGNORE in plan.cues():
        print_text("A minute of everyday movement comes last. You can skip it.", console)
    if warning := moving_warning(status):
        print_text(warning, console, "bold yellow")
    choose("Press Enter to start.", (), console)


def _conclude(
    outcome: Outcome, setting: Setting, session: Session, earlier: list[Path], console: Console
) -> int:
    results = Console(highlight=False)
    print_text(f"\n{outcome.headline}", results, "bold green" if outcome.is_good else "bold red")
    print_text(f"{outcome.method}\n", results)
    if session.present is None:
        print_held_out(outcome.held_out, results)
    elif outcome.weak:
        print_text(
            f"Not recognized: {', '.join(outcome.weak)}. Take the full calibration.", results
        )
    for note in outcome.notes:
        print_text(note, results, "yellow")
    fates = [withhold(outcome)]
    question = f"Careful: {risk(outcome)}. Use it anyway? [y/N]"
    is_wanted = outcome.is_good or choose(question, ("n", "y"), console) == "y"
    if is_wanted:
        fates = _hand_over(outcome, setting)
    for fate in fates:
        print_text(fate.message, results, "bold")
        print_text(f"  Model:          {fate.model}", results)
        if fate.previous:
            print_text(f"  Previous model: {fate.previous}", results)
    for recording in outcome.recordings:
        print_text(f"  Recording:      {recording}", results)
    if not is_wanted:
        command = _resume_command(session, earlier)
        print_text(f"\nTo be asked again: {command}", results)
    if not all(fate.is_in_use for fate in fates):
        return NOT_IN_USE_STATUS
    print_text(f"\nNext: {setting.next_step}", results)
    return 0


def _hand_over(outcome: Outcome, setting: Setting) -> list[Handover]:
    fates = []
    if setting.source == setting.name:
        fate = hand_to_daemon(outcome, setting.name)
        if setting.is_simulated:  # its daemon's files vanish with it
            fate = Handover(fate.is_in_use, fate.message, outcome.model)
        fates.append(fate)
    if setting.output and not any(Path(fate.model) == setting.output for fate in fates):
        fates.append(store(outcome, setting.output))
    return fates


def _way_on(session: Session | None, earlier: list[Path]) -> str:
    if session is None or not session.recordings:
        return ""
    return f"{session.summary()}\nGo on with: {_resume_command(session, earlier)}"


def _resume_command(session: Session, earlier: list[Path]) -> str:
    added = [word for path in session.recordings[len(earlier) :] for word in ("--resume", path)]
    return shlex.join(["emgd", *sys.argv[1:], *map(str, added)])


def record(session: Session, subscription: Subscription, console: Console) -> None:
    """Run ``session`` to its end. Raises KeyboardInterrupt if the wearer stops it."""
    while not session.sequencer.is_done:
        if question := _cue(session, subscription, console):
            answer = _ask(question, console)
            subscription.poll()  # drops what piled up meanwhile
            session.sequencer.answer(answer)


def _cue(session: Session, subscription: Subscription, console: Console) -> WearerQuestion | None:
    """Show cues until the end or a question. A pipe gets a line for each, in place of the panel."""
    shown: tuple[str, ...] = ()
    shown_left_s = math.inf
    with (
        _keyboard() as read_keys,
        Live(console=console, auto_refresh=False, transient=True) as live,
    ):
        while True:
            session.take(subscription.poll())
            if _SKIP_KEY in read_keys():
                session.sequencer.skip_movement()
            if session.sequencer.question or session.sequencer.is_done:
                return session.sequencer.question
            prompt = session.sequencer.prompt()
            words = (
                f"{prompt.verb}: {prompt.subject}.",
                prompt.hint and f"{prompt.hint}.",
                prompt.note,
            )
            if console.is_interactive:
                if words != shown or abs(prompt.left_s - shown_left_s) >= _REDRAW_S:
                    live.update(_panel(prompt), refresh=True)
                    shown_left_s = prompt.left_s
            elif words != shown:
                print_text(" ".join(filter(None, (f"[{prompt.position}]", *words))), console)
            shown = words


@contextmanager
def _keyboard() -> Iterator[Callable[[], bytes]]:
    """Yields a function that gives the keys hit since its last call. They are not echoed."""
    if not sys.stdin.isatty():
        yield bytes
        return
    keys = sys.stdin.fileno()
    settings = termios.tcgetattr(keys)
    tty.setcbreak(keys)
    try:
        yield lambda: os.read(keys, 1024) if select.select([keys], [], [], 0)[0] else b""
    finally:
        with suppress(termios.error):  # the link may have dropped
            termios.tcsetattr(keys, termios.TCSAFLUSH, settings)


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
    keys = "Tab skips everyday movement. " * prompt.can_skip + "Ctrl-C stops, and loses nothing"
    panel = Panel(body, title=prompt.position, subtitle=keys)
    return Align.left(panel, width=_WIDTH)


def minutes(duration_s: float) -> str:
    return "{}:{:02}".format(*divmod(math.ceil(duration_s), 60))


def _ask(question: WearerQuestion, console: Console) -> WearerAnswer:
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
