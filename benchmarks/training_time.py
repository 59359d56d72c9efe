"""How long ``emgd train`` takes, held-out check included, on 16 simulated channels at 1 kHz."""

import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

from emgd.drivers.recordings.edf.writer import write_recording
from emgd.drivers.simulation.wearer import GESTURES, SimulatedWearer
from tests.support.programs import run_emgd

_ROUND_S = 5.0 * len(GESTURES)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, nargs="+", default=[5, 50])
    for minutes in parser.parse_args().minutes:
        with tempfile.TemporaryDirectory() as folder:
            path, n_rounds = Path(folder, "training.edf"), round(60 * minutes / _ROUND_S)
            write_recording(path, SimulatedWearer().record(GESTURES, n_rounds, 3.0, 2.0))
            began_s = time.perf_counter()
            run_emgd("train", path, "-o", Path(folder, "model.emgd"), check=True)
            print(f"{minutes:g} minutes: {time.perf_counter() - began_s:.1f} s")


if __name__ == "__main__":
    main()
