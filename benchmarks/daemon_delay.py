"""The delay from a sample at the port to the subscriber, on a quiet machine or a busy one."""

import os
import subprocess
import sys
from argparse import ArgumentParser
from collections import Counter
from contextlib import ExitStack

import numpy as np

from benchmarks.live import private_home, run_live, simulated_session
from emgd.models.labelled import Floats


def describe(delays_s: Floats) -> str:
    if len(delays_s) == 0:
        return "not measured"
    median, high, worst = 1000 * np.percentile(delays_s, [50, 99, 100])
    return (
        f"median {median:.1f} ms, 99th percentile {high:.1f} ms, worst {worst:.1f} ms "
        f"(of {len(delays_s)})"
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300.0)
    parser.add_argument(
        "--busy",
        type=int,
        nargs="?",
        const=1,
        default=0,
        metavar="N",
        help="run N busy processes on each core",
    )
    parser.add_argument("--nice", type=int, default=0, help="the daemon's; the units ask for -15")
    options = parser.parse_args()
    with private_home() as home, ExitStack() as stack:
        model, samples = simulated_session(options.seconds)
        for _ in range(options.busy * (os.cpu_count() or 1)):
            worker = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(worker.kill)
        run = run_live(model, samples, home, options.nice)
    status = run.status
    print(f"Deciding sample to event:      {describe(run.event_delays_s)}")
    print(f"Any sample to the signal inlet: {describe(run.sample_delays_s)}")
    print(
        f"Of {len(samples)} samples: {run.n_missing_samples} missing, {status.overrun_samples} "
        f"overrun, {status.skipped_samples} skipped; events as in replay: {run.has_replays_events}"
    )
    print(f"Worst lag inside the daemon: {status.worst_lag_ms:.1f} ms")
    print(f"Faults while playing: {dict(Counter(run.faults)) or 'none'}")


if __name__ == "__main__":
    main()
