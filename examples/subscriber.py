"""Print a daemon's events with plain pylsl: python examples/subscriber.py [NAME]"""

import sys

import pylsl

name = sys.argv[1] if len(sys.argv) > 1 else "emgd"
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-events")[0])
while True:
    if (pulled := inlet.pull_sample(timeout=0.5))[0]:  # the timeout lets Ctrl-C through
        print(f"{pulled[1]:.3f} {pulled[0][0]}", flush=True)
