"""emgd beside LibEMG and the floor, for 16 channels at 1 kHz and 40 decisions a second."""

import json
import time
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.live import floor_cpu_share, private_home, run_live, simulated_session
from benchmarks.peer import DEFAULT_VENV, run_worker
from emgd.models import Model, Recognizer
from emgd.models.labelled import Floats


def time_decisions(model: Model, samples: Floats) -> tuple[float, Floats]:
    """The median cost of a step in mid-gesture, when all stages run; each sample's gesture."""
    recognizer, n_step = Recognizer(model), model.step_samples
    costs_s, gestures = [], np.zeros(len(samples))
    for at in range(0, len(samples), n_step):
        began_s = time.perf_counter()
        recognizer.process(samples[at : at + n_step])
        if recognizer.decision.gesture:
            costs_s.append(time.perf_counter() - began_s)
        gestures[at : at + n_step] = recognizer.decision.gesture
    return float(np.median(costs_s)), gestures


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--libemg-venv", type=Path, default=DEFAULT_VENV)
    options = parser.parse_args()
    with threadpool_limits(1), private_home() as home:
        model, samples = simulated_session(options.seconds)
        decision_s, gestures = time_decisions(model, samples)
        np.savez(home / "signal.npz", samples=samples, classes=gestures.astype(int))
        arguments = ("decision_worker.py", home / "signal.npz", options.seconds / 2)
        peer = json.loads(run_worker(options.libemg_venv, *arguments))
        live = run_live(model, samples, home)
        floor = floor_cpu_share(samples, model.rate_hz)
    print(f"| | emgd | LibEMG {peer['version']} |\n|---|---|---|")
    print(f"| One decision | {1000 * decision_s:.3f} ms | {1000 * peer['decision_s']:.3f} ms |")
    print(f"| 40 of them, back to back | {40 * decision_s:.1%} | {40 * peer['decision_s']:.1%} |")
    print(f"| Live share of a core | {live.cpu_share:.1%} | {peer['paced_share']:.1%} |")
    print(f"| The floor: only reading, parsing and beating | {floor:.1%} | |")
    print(f"| Memory | {live.peak_memory_mb:.0f} MB | {peer['memory_mb']:.0f} MB |")


if __name__ == "__main__":
    main()
