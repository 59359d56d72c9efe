"""The demo in the terminal: cues the rig's wearer, and shows what a subscriber receives."""

import queue
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import median
from typing import Literal, NamedTuple

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from emgd.daemon.client import Event
from emgd.daemon.control import set_locked
from emgd.daemon.tools.demo.rig import N_TRAINING_REPETITIONS, Rig
from emgd.models.labelled import IGNORE

HOLD_S, REST_S = 1.0, 0.7
_BUSY_S = 3.0
_WAKE_WAIT_S = 2.0
_RECOVERY_WAIT_S = 4.0
_FEWEST_CUES = 3
_LAST_CUE_S = 17.0
"""No cue begins later than this after the program did, so that a slow machine ends in time too."""
_ROUTES = {
    "text": "lines of text over a pseudo-terminal",
    "envelope": "binary packets over a pseudo-terminal",
    "sleeve": "BLE packets over a simulated BlueZ",
}
_COLOURS = {"right": "green", "wrong": "red", "missed": "yellow"}


class Arrival(NamedTuple):
    event: Event
    at_s: float
    """``time.monotonic`` in the subscriber."""


class Attempt(NamedTuple):
    """One cue, and what came of it."""

    cue: str
    starts: tuple[str, ...]
    """The gesture of each ``start`` that came before the next cue."""
    delay_s: float | None
    """From the muscles' onset to the arrival of the first."""

    @property
    def verdict(self) -> Literal["right", "wrong", "missed"]:
        if not self.starts:
            return "missed"
        return "right" if self.starts == (self.cue,) else "wrong"


class Outage(NamedTuple):
    """A device that vanished in mid-gesture. A time is None if the event never came."""

    gesture: str
    release_s: float | None
    fault: str | None
    recovery_s: float | None


class Examiner:
    """Runs trials in real time."""

    def __init__(self, rig: Rig) -> None:
        self.cue: str | None = None
        self._rig = rig
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        events = rig.client.events(with_lock=True)

        def listen() -> None:
            for event in events:
                self._arrivals.put(Arrival(event, time.monotonic()))

        threading.Thread(target=listen, daemon=True).start()

    def rest(self) -> list[Arrival]:
        self._perform(None)
        return self._collect(REST_S)

    def try_gesture(self, gesture: str) -> Attempt:
        onset_s = self._perform(gesture)
        arrivals = self._collect(HOLD_S) + self.rest()
        starts = [arrival for arrival in arrivals if arrival.event.event == "start"]
        names = tuple(str(start.event.gesture) for start in starts)
        return Attempt(gesture, names, starts[0].at_s - onset_s if starts else None)

    def try_waking(self) -> float | None:
        """Make the wake gesture. Gives the time from its onset to the unlock, if one came."""
        onset_s = self._perform(self._rig.wake)
        arrivals = self._collect(_WAKE_WAIT_S, until=lambda event: event.event == "unlock")
        arrivals += self.rest()
        return next((at_s - onset_s for event, at_s in arrivals if event.event == "unlock"), None)

    def try_daily_activity(self) -> list[Event]:
        """Be busy for a while. Gives the starts and toggles, all of which are false."""
        self._perform(IGNORE)
        arrivals = self._collect(_BUSY_S) + self.rest()
        return [event for event, _ in arrivals if event.event in ("start", "lock", "unlock")]

    def try_unplugging(self, gesture: str) -> Outage:
        device = self._rig.device
        self._perform(gesture)
        self._collect(HOLD_S)
        gone_s = time.monotonic()
        device.unplug()
        while_gone = self._collect(REST_S / 2) + self.rest()
        back_s = time.monotonic()
        device.plug_in()
        once_back = self._collect(_RECOVERY_WAIT_S, until=lambda event: event.event == "ready")
        return Outage(
            gesture,
            next((at_s - gone_s for event, at_s in while_gone if event.event == "end"), None),
            next((event.reason for event, _ in while_gone if event.event == "fault"), None),
            next((at_s - back_s for event, at_s in once_back if event.event == "ready"), None),
        )

    def _perform(self, gesture: str | None) -> float:
        self.cue = gesture
        return self._rig.perform(gesture)

    def _collect(
        self, duration_s: float, until: Callable[[Event], bool] = lambda _: False
    ) -> list[Arrival]:
        arrivals: list[Arrival] = []
        deadline_s = time.monotonic() + duration_s
        while not (arrivals and until(arrivals[-1].event)):
            try:
                arrivals.append(self._arrivals.get(timeout=max(deadline_s - time.monotonic(), 0)))
            except queue.Empty:
                break
        return arrivals


def show_demo(rig: Rig, began_s: float) -> None:
    """Cue the gestures, pull the plug, and sum up. ``began_s`` is on ``time.monotonic``."""
    console, examiner = Console(highlight=False), Examiner(rig)
    _introduce(console, rig)
    shuffler, n_gestures = random.Random(0), len(rig.gestures)
    cues = [
        cue for _ in range(10 // n_gestures) for cue in shuffler.sample(rig.gestures, n_gestures)
    ]
    trials: list[Attempt] = []
    with Live(
        console=console,
        get_renderable=lambda: _present_state(rig, examiner.cue),
        refresh_per_second=12,
        transient=True,
    ):
        examiner.rest()
        _show_waking(console, examiner, rig)
        console.print(f"[bold]{_row('cue', 'event', 'delay', 'result')}")
        for cue in cues:
            if len(trials) < _FEWEST_CUES or time.monotonic() < began_s + _LAST_CUE_S:
                trials.append(examiner.try_gesture(cue))
                console.print(_trial_row(trials[-1]))
        console.print(f"\nNow the device is unplugged in the middle of a {rig.gestures[0]}.")
        _print_outage(console, examiner.try_unplugging(rig.gestures[0]))
        console.print(f"\nStill unlocked, the arm does other things for {_BUSY_S:g} s.")
        fired = [f"{event.event}/{event.gesture}" for event in examiner.try_daily_activity()]
        console.print(f"  [red]false: {' '.join(fired)}" if fired else "  nothing started")
    _sum_up(console, trials)


def _show_waking(console: Console, examiner: Examiner, rig: Rig) -> None:
    console.print(f"The daemon begins locked, until the wearer makes a {rig.wake}.")
    if (delay_s := examiner.try_waking()) is None:
        console.print("  [red]it was missed, so the demo unlocks as emgd unlock would\n")
        set_locked(False, rig.name)
        examiner.rest()
    else:
        console.print(f"  unlock came after {_milliseconds(delay_s)}\n")


def _introduce(console: Console, rig: Rig) -> None:
    wearer = rig.wearer
    signal = f"{wearer.n_channels} raw channels" if wearer.kind == "raw" else "one envelope"
    steps = Table.grid(padding=(0, 2), pad_edge=True)
    steps.add_column(style="cyan")
    steps.add_row("wearer", f"simulated; {signal} at {wearer.rate_hz:g} Hz")
    steps.add_row(
        "model",
        f"{', '.join(rig.gestures)}, {rig.wake}; from {N_TRAINING_REPETITIONS} repetitions each",
    )
    steps.add_row("device", f"sends unseen repetitions as {_ROUTES[rig.device.profile.name]}")
    steps.add_row("daemon", f"the real emgd run, named {rig.name}, heard over LSL")
    console.print("[bold]emgd demo[/]: from muscle signal to gesture event, with no hardware\n")
    console.print(steps)
    console.print()


def _present_state(rig: Rig, cue: str | None) -> Table:
    state, line = rig.client.state(), Table.grid(padding=(0, 2), pad_edge=True)
    idle, cue = "locked" if state.locked else "rest", "busy" if cue == IGNORE else cue
    heard = f"[bold]{state.gesture or idle:<18}" if state.healthy else f"[red]{state.fault:<18}"
    strength = ProgressBar(
        1, state.strength, width=18, complete_style="cyan", finished_style="cyan"
    )
    line.add_row(f"[bold cyan]{cue or 'rest':<8}", heard, strength, "[dim]strength")
    return line


def _row(cue: str, events: str, delay: str, result: str) -> str:
    return f"  {cue:<8}  {events:<18}  {delay:>7}  {result}"


def _trial_row(trial: Attempt) -> str:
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


def _sum_up(console: Console, trials: Sequence[Attempt]) -> None:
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
