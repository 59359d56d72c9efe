"""The demo in the terminal."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from statistics import median

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from emgd.daemon.tools.demo.rig import N_TRAINING_REPETITIONS, Rig
from emgd.daemon.tools.demo.trials import Examiner, Outage, Trial

_FEWEST_CUES = 3
_LAST_CUE_S = 20.0
"""No cue begins later than this after the program did, so that a slow machine ends in time too."""
_ROUTES = {
    "text": "lines of text over a pseudo-terminal",
    "envelope": "binary packets over a pseudo-terminal",
    "sleeve": "BLE packets over a simulated BlueZ",
}
_COLOURS = {"right": "green", "wrong": "red", "missed": "yellow"}


def show_demo(rig: Rig, began_s: float) -> None:
    """Cue the gestures, pull the plug, and sum up. ``began_s`` is on ``time.monotonic``."""
    console, examiner = Console(highlight=False), Examiner(rig)
    _introduce(console, rig)
    shuffler, n_gestures = random.Random(0), len(rig.gestures)
    cues = [
        cue for _ in range(10 // n_gestures) for cue in shuffler.sample(rig.gestures, n_gestures)
    ]
    trials: list[Trial] = []
    with Live(
        console=console,
        get_renderable=lambda: _present_state(rig, examiner.cue),
        refresh_per_second=12,
        transient=True,
    ):
        console.print(f"[bold]{_row('cue', 'event', 'delay', 'result')}")
        examiner.rest()
        for cue in cues:
            if len(trials) < _FEWEST_CUES or time.monotonic() < began_s + _LAST_CUE_S:
                trials.append(examiner.try_gesture(cue))
                console.print(_trial_row(trials[-1]))
        console.print(f"\nNow the device is unplugged in the middle of a {rig.gestures[0]}.")
        _print_outage(console, examiner.try_unplugging(rig.gestures[0]))
    _sum_up(console, trials)


def _introduce(console: Console, rig: Rig) -> None:
    wearer = rig.wearer
    signal = f"{wearer.n_channels} raw channels" if wearer.kind == "raw" else "one envelope"
    steps = Table.grid(padding=(0, 2), pad_edge=True)
    steps.add_column(style="cyan")
    steps.add_row("wearer", f"simulated; {signal} at {wearer.rate_hz:g} Hz")
    steps.add_row(
        "model", f"{', '.join(rig.gestures)}; from {N_TRAINING_REPETITIONS} repetitions each"
    )
    steps.add_row("device", f"sends unseen repetitions as {_ROUTES[rig.device.profile.name]}")
    steps.add_row("daemon", f"the real emgd run, named {rig.name}, heard over LSL")
    console.print("[bold]emgd demo[/]: from muscle signal to gesture event, with no hardware\n")
    console.print(steps)
    console.print()


def _present_state(rig: Rig, cue: str | None) -> Table:
    state, line = rig.client.state(), Table.grid(padding=(0, 2), pad_edge=True)
    heard = f"[bold]{state.gesture or 'rest':<18}" if state.healthy else f"[red]{state.fault:<18}"
    strength = ProgressBar(
        1, state.strength, width=18, complete_style="cyan", finished_style="cyan"
    )
    line.add_row(f"[bold cyan]{cue or 'rest':<8}", heard, strength, "[dim]strength")
    return line


def _row(cue: str, events: str, delay: str, result: str) -> str:
    return f"  {cue:<8}  {events:<18}  {delay:>7}  {result}"


def _trial_row(trial: Trial) -> str:
    events = " ".join(f"start/{gesture}" for gesture in trial.starts) or "none"
    result = f"[{_COLOURS[trial.verdict]}]{trial.verdict}"
    return _row(trial.cue, events, _milliseconds(trial.delay_s), result)


def _print_outage(console: Console, outage: Outage) -> None:
    if outage.release_s is None:
        console.print("  [red]no end came")
    else:
        after = _milliseconds(outage.release_s)
        console.print(f"  end/{outage.gesture} came after {after}, then fault/{outage.fault}")
    if outage.recovery_s is None:
        console.print("  [red]the daemon had not recovered by the end of the demo")
    else:
        console.print(
            f"  ready came {_milliseconds(outage.recovery_s)} after it was plugged back in"
        )


def _sum_up(console: Console, trials: Sequence[Trial]) -> None:
    counts = Counter(trial.verdict for trial in trials)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("right", "wrong", "missed"))
    console.print(f"\n[bold]{tally}")
    if delays_s := [t.delay_s for t in trials if t.verdict == "right" and t.delay_s is not None]:
        delay = _milliseconds(median(delays_s))
        console.print(f"Median delay from the muscles' onset to the subscriber: {delay}")
    console.print("[dim]A simulated arm is easier than a real one.")
    console.print(
        "\nNext: [bold cyan]emgd demo --monitor[/]  to watch the signal and try calibration"
    )
    console.print("      [bold cyan]emgd devices[/]         to find a sensor of your own")


def _milliseconds(duration_s: float | None) -> str:
    return "" if duration_s is None else f"{1000 * duration_s:.0f} ms"
