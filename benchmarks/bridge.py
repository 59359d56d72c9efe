"""The bridge: its delay, how soon it stops, and how well it tells spliced patterns apart."""

import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from signal import SIGCONT, SIGSTOP
from subprocess import DEVNULL
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.daemon_delay import describe
from benchmarks.live import private_home, simulated_session
from benchmarks.protocols import Case, fit, read_protocols, read_signals
from emgd.daemon.control import set_locked
from emgd.daemon.tools.bridge.control_map import Binding, ControlMap, fit_map
from emgd.daemon.tools.bridge.controller import Controller
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.models import LabelledSignal, Model, Recognizer
from emgd.models.evaluation.events import muscle_spans_s
from emgd.models.labelled import Floats
from tests.support.bridge import OscReceiver, bridging
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import wait_until
from tests.support.worn import saved, simulated_model, wear

PATTERNS = ("tap", "double_tap", "hold")
LONGEST_RISE_S = 0.1
"""From rest to the muscle's onset. A slower beginning is cut out, or a tap could last a second."""
TAP_S = (0.2, 0.4)
"""From the muscle's onset until it starts to relax."""
LONGEST_RELEASE_S = 0.5
"""From then until the end of the label."""
PAUSE_S = (0.2, 0.4)
"""In a double tap, from when the first has fallen to a quarter until the second onset."""
SHORTEST_HOLD_S = 1.5
_SMOOTHING_S = 0.05


class Contraction(NamedTuple):
    """A real one, with half of the rest on either side."""

    samples: Floats
    """(n_samples,)."""
    onset: int
    """Where the muscle has covered a quarter of the way from rest to its peak."""
    end: int
    """Of its label."""


def contractions_of(signal: LabelledSignal) -> list[Contraction]:
    """All but the first and the last, which may lack their rest."""
    rate_hz, samples = signal.rate_hz, signal.samples[:, 0]
    spans = np.array([(one.onset_s * rate_hz, one.end_s * rate_hz) for one in signal.labels], int)
    onsets = [int(onset_s * rate_hz) for onset_s, _ in muscle_spans_s(signal, "envelope")]
    cuts, contractions = (spans[:-1, 1] + spans[1:, 0]) // 2, []
    for first, stop, (begin, end), onset in zip(
        cuts, cuts[1:], spans[1:], onsets[1:], strict=False
    ):
        rising = max(onset - round(LONGEST_RISE_S * rate_hz), first)
        rest = samples[first : min(begin, rising)]
        rise = samples[rising:onset]
        if len(rest):
            rise = rise + np.linspace(rest[-1] - rise[0], 0, len(rise))
        lead_in = np.r_[rest, rise]
        whole = np.r_[lead_in, samples[onset:stop]]
        contractions.append(Contraction(whole, len(lead_in), len(lead_in) + end - onset))
    return contractions


def splice(whole: Contraction, pattern: str, rate_hz: float, rng: np.random.Generator) -> Floats:
    """One pattern, (n_samples,), made of the contraction's own samples alone."""
    samples, onset, end = whole
    if pattern == "hold":
        n_held = max(end - onset, round(SHORTEST_HOLD_S * rate_hz))
        return np.r_[samples[:onset], np.resize(samples[onset:end], n_held), samples[end:]]
    first, relaxed = _cut_tap(whole, rate_hz, rng.uniform(*TAP_S))
    if pattern == "tap":
        return first
    second, _ = _cut_tap(whole, rate_hz, rng.uniform(*TAP_S))
    # The second rise takes over where it passes the first release.
    n_pause = min(round(rng.uniform(*PAUSE_S) * rate_hz), onset, len(first) - relaxed)
    rise, release = _smooth(second, rate_hz)[onset - n_pause :], _smooth(first, rate_hz)[relaxed:]
    join = np.flatnonzero(np.r_[True, rise[:n_pause] <= release[:n_pause]])[-1]
    return np.r_[first[: relaxed + join], second[onset - n_pause + join :]]


def _cut_tap(whole: Contraction, rate_hz: float, effort_s: float) -> tuple[Floats, int]:
    """The real rise, joined to the real release; and the sample at which it has relaxed.

    They join where the release falls through the level that the rise has reached. A release that
    does not is shifted to that level, by an amount that fades.
    """
    samples, onset, end = whole
    level, cut = _smooth(samples, rate_hz), min(onset + round(effort_s * rate_hz), end)
    earliest = max(end - round(LONGEST_RELEASE_S * rate_hz), cut)
    ending = level[earliest : end + 1]
    falling = earliest + int(np.flatnonzero(ending >= min(level[cut], ending.max()))[-1])
    release = samples[falling:].copy()
    n_fading = min(max(end - falling, round(LONGEST_RISE_S * rate_hz)), len(release))
    release[:n_fading] += np.linspace(level[cut] - level[falling], 0, n_fading)
    tap = np.r_[samples[:cut], release]
    above_rest = _smooth(tap, rate_hz) - np.percentile(level, 5)
    return tap, cut + int(np.argmax(above_rest[cut:] < above_rest[: cut + 1].max() / 4))


def _smooth(samples: Floats, rate_hz: float) -> Floats:
    return np.asarray(uniform_filter1d(samples, max(round(_SMOOTHING_S * rate_hz), 1)))


def spliced_session(case: Case, seed: int = 0) -> tuple[LabelledSignal, list[tuple[str, float]]]:
    """Each test contraction as each pattern, in random order; and each one's name and onset."""
    rng, pieces, trials, n_samples = np.random.default_rng(seed), [], [], 0
    for signal in read_signals(case.test):
        contractions = contractions_of(signal)
        orders = np.transpose([rng.permutation(PATTERNS) for _ in contractions])
        for order in orders:
            for contraction, pattern in zip(contractions, map(str, order), strict=True):
                trials.append((pattern, (n_samples + contraction.onset) / signal.rate_hz))
                pieces.append(splice(contraction, pattern, signal.rate_hz, rng))
                n_samples += len(pieces[-1])
    return LabelledSignal(np.concatenate(pieces)[:, np.newaxis], signal.rate_hz), trials


def started_actions(model: Model, signal: LabelledSignal) -> list[tuple[str, float]]:
    """What a bridge with the default timing starts, and when."""
    binding = Binding(tap="tap", double_tap="double_tap", hold="hold")
    controller = Controller(fit_map(ControlMap({"*": binding}), model.gestures))
    recognizer, started = Recognizer(model), []
    for first in range(0, len(signal.samples), model.step_samples):
        events = recognizer.process(signal.samples[first : first + model.step_samples])
        now_s, decision = recognizer.n_samples / signal.rate_hz, recognizer.decision
        # As the client passes them on: each event with no strength, and then a heartbeat.
        states = [(event.gesture if event.kind == "start" else None, 0.0) for event in events]
        states.append(((None, *model.gestures)[decision.gesture], decision.strength))
        for gesture, strength in states:
            changes = controller.step(now_s, gesture, strength)
            started += [(action, now_s) for kind, action in changes if kind == "start"]
    return started


def tell_patterns(case: Case) -> Counter[tuple[str, str]]:
    """Counts of (pattern, outcome). The outcome is all that started from its onset to the next."""
    signal, trials = spliced_session(case)
    outcomes: list[list[str]] = [[] for _ in trials]
    for action, at_s in started_actions(fit(case), signal):
        outcome = outcomes[max(np.searchsorted([onset_s for _, onset_s in trials], at_s) - 1, 0)]
        if not (action == "hold" and outcome[-1:] == ["hold"]):  # a hold may drop out and resume
            outcome.append(action)
    return Counter(
        (pattern, "+".join(outcome) or "nothing")
        for (pattern, _), outcome in zip(trials, outcomes, strict=True)
    )


def share_right(counts: Counter[tuple[str, str]]) -> float:
    return sum(counts[pattern, pattern] for pattern in PATTERNS) / counts.total()


def print_patterns(folder: Path) -> None:
    for protocol in ("switch", "switch-hobby"):
        pooled: Counter[tuple[str, str]] = Counter()
        for case in read_protocols(folder)[protocol]:
            pooled += (counts := tell_patterns(case))
            print(f"{protocol} {case.wearer}: {share_right(counts):.1%} of {counts.total()}")
        print(f"{protocol}: {share_right(pooled):.1%} of {pooled.total()} spliced patterns")
        for (pattern, outcome), count in sorted(pooled.items()):
            print(f"  {pattern:10} gave {outcome}: {count}")


def added_delays_s(duration_s: float) -> Floats:
    """For each start and end, how much later OSC has it than a plain subscriber of the daemon."""
    with private_home() as home, ExitStack() as stack:
        model, samples = simulated_session(duration_s)
        device = simulate_device(load_profile("text"), model.n_channels, model.rate_hz)
        stack.enter_context(device)
        options = ("--device", "text", *device.run_options, "--model", saved(model, home))
        daemon, osc = stack.enter_context(Daemon(*options)), stack.enter_context(OscReceiver())
        direct = stack.enter_context(Subscriber(f"{daemon.name}-events"))
        stack.enter_context(bridging(daemon.name, "--to", osc.url, stderr=DEVNULL))
        device.wait_for_reader()
        wait_until(lambda: osc.packets)
        device.play(samples)
        time.sleep(1)
    sent = [one for one in direct.samples if one.values[0].startswith(("start/", "end/"))]
    bridged = [one for one in osc.packets if one.address.endswith(("/start", "/end"))]
    markers = [f"{one.address.rpartition('/')[2]}/{one.values[0]}" for one in bridged]
    if markers != [one.values[0] for one in sent]:
        raise SystemExit("the bridge's actions were not the daemon's events: is the machine busy?")
    # On Linux, LSL's clock is the monotonic one.
    return np.array([b.received_s - a.received_s for a, b in zip(sent, bridged, strict=True)])


def stop_delays_s() -> dict[str, float]:
    """By cause, the time from it until OSC has the ``end`` of a gesture that is being held."""
    causes: dict[str, Callable[[], object]] = {
        "lock": lambda: set_locked(True, worn.daemon.name),
        "sensor unplugged": lambda: worn.device.unplug(),
        "sensor silent": lambda: setattr(worn.device, "is_silent", True),
        "daemon hangs": lambda: worn.daemon.process.send_signal(SIGSTOP),
        "daemon killed": lambda: worn.daemon.process.kill(),
        "bridge ended": lambda: bridge.terminate(),
    }
    delays_s = {}
    with private_home() as home:
        for name, cause in causes.items():
            with (
                wear(saved(simulated_model(), home)) as worn,
                OscReceiver() as osc,
                bridging(worn.daemon.name, "--to", osc.url, stderr=DEVNULL) as bridge,
            ):
                worn.hold("fist")
                osc.wait_for("start", ["fist"])
                since, caused_s = len(osc.packets), time.monotonic()
                cause()
                osc.wait_for("end", ["fist"], since)
                ends = (one for one in osc.packets[since:] if one.address.endswith("/end"))
                delays_s[name] = next(ends).received_s - caused_s
                worn.daemon.process.send_signal(SIGCONT)
    return delays_s


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("delay").add_argument("--seconds", type=float, default=120.0)
    commands.add_parser("patterns").add_argument("folder", type=Path, help="with protocols.json")
    commands.add_parser("stops")
    options = parser.parse_args()
    if options.command == "patterns":
        print_patterns(options.folder)
    elif options.command == "stops":
        for cause, delay_s in stop_delays_s().items():
            print(f"{cause}: the action ends after {1000 * delay_s:.0f} ms")
    else:
        print(f"Added by the bridge, to OSC: {describe(added_delays_s(options.seconds))}")


if __name__ == "__main__":
    main()
