"""Time and peak memory of ``emgd replay`` against the length of the recording.

    python -m benchmarks.long_recording [--minutes 15 30 60] [--formats edf csv]

The recording is the simulated wearer's 16 channels at 1 kHz, repeated to length.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from emgd.drivers.recordings.edf.writer import EdfWriter, write_recording
from emgd.drivers.recordings.recording import Recording
from emgd.drivers.simulation.wearer import SimulatedWearer

EMGD = (sys.executable, "-m", "emgd.daemon")


def write_long(path: Path, piece: Recording, minutes: float) -> None:
    """A piece at a time, since a child's peak memory is never less than its parent's."""
    n_samples, rate_hz = round(60 * minutes * piece.rate_hz), piece.rate_hz
    n_piece, n_channels = piece.samples.shape
    parts = {first: piece.samples[: n_samples - first] for first in range(0, n_samples, n_piece)}
    if path.suffix == ".edf":
        with EdfWriter(path, n_channels, rate_hz, limits=(-32768, 32767), resolution=1) as writer:
            for part in parts.values():
                writer.write(part)
        return
    rows = [",".join(f"{value:g}" for value in row) for row in piece.samples.tolist()]
    with path.open("w") as file:
        print("time_s", *(f"emg{k + 1}" for k in range(n_channels)), sep=",", file=file)
        file.writelines(f"{n / rate_hz:.3f},{rows[n % n_piece]}\n" for n in range(n_samples))


def measure(*words: str | Path) -> tuple[float, float, int]:
    """Seconds, peak MB and lines of output of one command."""
    started_s = time.monotonic()
    with subprocess.Popen([*EMGD, *words], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        n_lines = sum(1 for _ in process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"emgd {words[0]} failed")
    return time.monotonic() - started_s, usage.ru_maxrss * 1024 / 1e6, n_lines


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--minutes", type=float, nargs="+", default=[15, 30, 60])
    parser.add_argument("--formats", nargs="+", choices=["edf", "csv"], default=["edf", "csv"])
    arguments = parser.parse_args()
    piece = SimulatedWearer().record(("fist", "open", "pinch"), n_repetitions=4)
    np.rint(piece.samples, out=piece.samples)
    with tempfile.TemporaryDirectory() as folder:
        training, model = Path(folder, "training.edf"), Path(folder, "model.emgd")
        write_recording(training, piece)
        measure("train", training, "-o", model)
        print("format  minutes  file MB  seconds  s/hour  peak MB  events")
        for suffix in arguments.formats:
            for minutes in arguments.minutes:
                write_long(path := Path(folder, f"long.{suffix}"), piece, minutes)
                seconds, peak_mb, n_events = measure("replay", path, "--model", model, "--json")
                print(
                    f"{suffix:6} {minutes:8g} {path.stat().st_size / 1e6:8.0f} {seconds:8.1f} "
                    f"{60 * seconds / minutes:7.1f} {peak_mb:8.0f} {n_events:7}",
                    flush=True,
                )
                path.unlink()


if __name__ == "__main__":
    main()
