"""The time to release and to recover, over faults of mixed kinds in mid-gesture."""

import random
import shutil
import sys
import time
from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from statistics import median

from benchmarks.live import private_home
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.model_file import save_model
from tests.support.worn import GESTURES, Worn, train_simulated, wear

Fault = Callable[[Worn], AbstractContextManager[None]]


@contextmanager
def silence(worn: Worn) -> Iterator[None]:
    worn.device.is_silent = True
    yield
    worn.device.is_silent = False


@contextmanager
def unplugged(worn: Worn) -> Iterator[None]:
    worn.device.unplug()
    yield
    worn.device.plug_in()


@contextmanager
def electrodes_off(worn: Worn) -> Iterator[None]:
    worn.arm.stuck = dict.fromkeys(range(1, 17), 4095.0)
    yield
    worn.arm.stuck = {}


@contextmanager
def lost_packets(worn: Worn) -> Iterator[None]:
    worn.device.lose(12)
    yield


@contextmanager
def dropped_link(worn: Worn) -> Iterator[None]:
    worn.device.drop_link()
    yield


FAULTS: dict[str, list[Fault]] = {
    "text": [silence, unplugged, electrodes_off],
    "sleeve": [silence, unplugged, lost_packets, dropped_link],
}
_MEND_THEMSELVES = (lost_packets, dropped_link)
_LEFT_HELD_S = 1.0
"""A gesture that has not ended so long after a fault began is left held."""


def suffer(worn: Worn, fault: Fault, chance: random.Random) -> tuple[float, float] | None:
    """The seconds from the fault to ``end``, and from its cure to ``ready``; None if left held."""
    now, gesture = load_lsl().local_clock, chance.choice(GESTURES)
    since = worn.hold(gesture)
    time.sleep(chance.uniform(0.0, 0.2))
    began_s = cured_s = now()
    is_left_held = False
    with fault(worn):
        while f"end/{gesture}" not in worn.events.markers(since):
            if is_left_held := now() > began_s + _LEFT_HELD_S:
                break
            time.sleep(0.01)
        if fault not in _MEND_THEMSELVES:
            time.sleep(chance.uniform(0.3, 1.5))
            cured_s = now()
    if is_left_held:
        return None
    released_s = worn.events.wait_for(f"end/{gesture}", since).received_s
    return released_s - began_s, worn.events.wait_for("ready", since).received_s - cured_s


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    n_faults = parser.parse_args().faults
    if not shutil.which("dbus-daemon"):
        parser.error("the simulated BLE device needs the program dbus-daemon")
    chance, n_left_held = random.Random(0), 0
    times_s: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with private_home() as home:
        save_model(train_simulated(SimulatedWearer()), home / "model.emgd")
        for profile, n_here in zip(FAULTS, (n_faults // 2, n_faults - n_faults // 2), strict=True):
            faults = (FAULTS[profile] * n_here)[:n_here]
            chance.shuffle(faults)
            with wear(home / "model.emgd", profile=profile) as worn:
                for fault in faults:
                    kind = f"{profile}: {fault.__name__.replace('_', ' ')}"
                    if pair := suffer(worn, fault, chance):
                        times_s[kind].append(pair)
                    else:
                        n_left_held += 1

    rows = {**dict(sorted(times_s.items())), "all": [t for row in times_s.values() for t in row]}
    print(f"{'Fault':24}{'Count':>6}{'Release, ms':>22}{'Recovery, ms':>22}")
    print(f"{'':30}" + f"{'median':>14}{'worst':>8}" * 2)
    for kind, pairs in rows.items():
        cells = (f"{1000 * median(t):14.0f}{1000 * max(t):8.0f}" for t in zip(*pairs, strict=True))
        print(f"{kind:24}{len(pairs):6}{''.join(cells)}")
    print(f"Gestures left held: {n_left_held}")
    sys.exit(n_left_held > 0)


if __name__ == "__main__":
    main()
