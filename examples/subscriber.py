"""Print a daemon's events with plain pylsl: python examples/subscriber.py [NAME]"""

import signal
import sys

import pylsl

signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it, even inside liblsl
name = sys.argv[1] if len(sys.argv) > 1 else "emgd"
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-events")[0])
while True:
    (marker,), t = inlet.pull_sample()
    print(f"{t:.3f} {marker}", flush=True)
