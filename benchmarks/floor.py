"""The least that a Python program can do with a port of text: parse it, and send heartbeats.

``benchmarks.daemon_cost`` runs it on the same signal as the daemon: ``floor.py PORT``.
"""

import os
import sys
import time

import numpy as np
import pylsl

_BEAT_S = 0.02


def main(port: str) -> None:
    descriptor = os.open(port, os.O_RDONLY)
    outlet = pylsl.StreamOutlet(
        pylsl.StreamInfo("floor-state", "Control", 4, 50, "float32", "floor")
    )
    cut_line, beat_s = b"", time.monotonic()
    while data := os.read(descriptor, 65536):
        lines, _, cut_line = (cut_line + data).rpartition(b"\n")
        np.fromstring(lines.replace(b"\n", b","), sep=",")
        if time.monotonic() >= beat_s:
            outlet.push_sample([0, 0, 0, 1])
            beat_s += _BEAT_S


if __name__ == "__main__":
    main(sys.argv[1])
