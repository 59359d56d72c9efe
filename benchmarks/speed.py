"""emgd beside LibEMG, for 16 channels at 1 kHz and 40 decisions a second."""

import json
import os
import subprocess
import sys
import time
import venv
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.live import private_home, run_live, simulated_session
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


def run_libemg(environment: Path, signal_path: Path, paced_s: float) -> dict[str, float]:
    python = environment / "bin" / "python"
    if not python.exists():
        print(f"Installing LibEMG into {environment}", file=sys.stderr)
        venv.create(environment, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "libemg==2.0.3"], check=True)
    command = [python, Path(__file__).with_name("libemg_decision.py"), signal_path, str(paced_s)]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=one_thread).stdout
    return json.loads(output.splitlines()[-1])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--libemg-venv", type=Path, default=Path(".venv-libemg"))
    options = parser.parse_args()
    with threadpool_limits(1), private_home() as home:
        model, samples = simulated_session(options.seconds)
        decision_s, gestures = time_decisions(model, samples)
        np.savez(home / "signal.npz", samples=samples, classes=gestures.astype(int))
        peer = run_libemg(options.libemg_venv, home / "signal.npz", options.seconds / 2)
        live = run_live(model, samples, home)
    print(f"| | emgd | LibEMG {peer['version']} |\n|---|---|---|")
    print(f"| One decision | {1000 * decision_s:.3f} ms | {1000 * peer['decision_s']:.3f} ms |")
    print(f"| 40 of them, back to back | {40 * decision_s:.1%} | {40 * peer['decision_s']:.1%} |")
    print(f"| Live share of a core | {live.cpu_share:.1%} | {peer['paced_share']:.1%} |")
    print(f"| Memory | {live.peak_memory_mb:.0f} MB | {peer['memory_mb']:.0f} MB |")


if __name__ == "__main__":
    main()
