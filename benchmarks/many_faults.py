"""Thousands of faults, alone and overlapping, through the daemon's loop on a simulated clock."""

import logging
import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from tests.support.ordeal import FAULTS, STALE_S, Findings, ordeal

_FAULTS_A_SESSION = 50


def _session(seed: int, n_faults: int) -> Findings:
    logging.getLogger("emgd").addHandler(logging.NullHandler())
    return ordeal(seed, n_faults)[1]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first session")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    sizes = [min(left, _FAULTS_A_SESSION) for left in range(options.faults, 0, -_FAULTS_A_SESSION)]
    seeds = range(options.seed, options.seed + len(sizes))
    with ProcessPoolExecutor(options.jobs) as pool:
        sessions = list(pool.map(_session, seeds, sizes))

    print(f"{'Fault':24}{'While held':>11}{'Release, ms: median':>22}{'worst':>8}{'limit':>8}")
    for kind in [*FAULTS, "overlapping"]:
        if times_s := [t for session in sessions for t in session.releases_s[kind]]:
            limit = (
                f"{1000 * limit_s:8.0f}"
                if (limit_s := kind in FAULTS and FAULTS[kind].limit_s)
                else ""
            )
            times = f"{1000 * median(times_s):22.0f}{1000 * max(times_s):8.0f}"
            print(f"{kind:24}{len(times_s):11}{times}{limit}")
    n_stale = sum(session.n_stale_starts for session in sessions)
    n_starts = sum(session.n_starts for session in sessions)
    print(f"Faults: {sum(session.n_faults for session in sessions)}; starts: {n_starts}")
    print(f"Gestures left held: {sum(len(session.left_held) for session in sessions)}")
    print(f"Starts from signal over {1000 * STALE_S:.0f} ms old: {n_stale}")
    print(f"Faults never recovered from: {sum(len(s.never_recovered) for s in sessions)}")
    failures = [
        f"seed {seed}: {failure}"
        for seed, session in zip(seeds, sessions, strict=True)
        for failure in session.left_held
        + session.never_recovered
        + session.n_stale_starts * ["stale"]
    ]
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
