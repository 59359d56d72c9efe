"""``emgd simulate``"""

import math
import os
import shlex
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from emgd.daemon.errors import UsageError
from emgd.daemon.recording.loading import read_file
from emgd.daemon.signals import stop_as_on_ctrl_c
from emgd.daemon.tools.cli.read_options import with_read_options
from emgd.drivers.recordings.options import ReadOptions

_LINGER_S = 1.0  # closing a port discards what its reader has yet to read


@with_read_options
def command(
    file: Annotated[
        Path | None,
        Argument(metavar="FILE", help="A recording. Default: the simulated wearer."),
    ] = None,
    device: Annotated[
        str, Option("--device", metavar="PROFILE", help="A built-in profile or a TOML file.")
    ] = "text",
    port: Annotated[
        Path | None,
        Option("--port", metavar="PATH", help="Make the port appear at this path, as a link."),
    ] = None,
    wait: Annotated[bool, Option(help="Begin only once a reader has connected.")] = True,
    loop: Annotated[bool, Option("--loop", help="Play FILE over and over.")] = False,
    gain: Annotated[
        float | None,
        Option(metavar="FACTOR", help="Multiply FILE by this. Default: fit the device's range."),
    ] = None,
    n_channels: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="The wearer's, if the profile leaves it open."),
    ] = None,
    kind: Annotated[
        Literal["raw", "envelope"] | None,
        Option(
            "--signal",
            metavar="raw|envelope",
            help="What the wearer's sensor gives. Default: as the profile says.",
        ),
    ] = None,
    *,
    read_options: ReadOptions,
) -> None:
    """Play a recording, or the simulated wearer, as a device.

    Prints where the device is, and the `emgd run` line that reads it.

    Example: emgd simulate session.edf --device sleeve
    """
    if os.name != "posix":
        raise UsageError("emgd simulates devices on Linux and macOS. On Windows it works on files")
    from emgd.drivers.profiles.load import load_profile
    from emgd.drivers.simulation.fitting import fit_to_converter
    from emgd.drivers.simulation.simulate import simulate_device

    stop_as_on_ctrl_c()
    profile, rate_hz = load_profile(device), read_options.rate_hz
    if gain is not None and not (file and 0 < gain < math.inf):
        raise UsageError("--gain needs a FILE, and a number above 0")
    if file and (n_channels or kind):
        raise UsageError("--n-channels and --signal are for the simulated wearer, not for a FILE")
    kind = kind or profile.signal
    if file:
        recording = read_file(file, read_options, needs_labels=False)
        n_channels, rate_hz = recording.samples.shape[1], recording.rate_hz
    elif not profile.packet:
        n_channels = n_channels or (1 if kind == "envelope" else 16)
    simulated = simulate_device(profile, n_channels, rate_hz, port)
    if file:
        samples, change = fit_to_converter(recording.samples, simulated.profile.expected, gain)
        if change:
            _say(f"To fit {profile.name}, the samples were {change}.")
    else:
        from emgd.drivers.simulation.routine import Routine  # slow, so before the device appears

        _say("This wearer follows no cues. To try calibration: emgd calibrate --simulate")
        routine = Routine(simulated, kind, lambda gesture: _say(f"The simulated wearer: {gesture}"))
    with suppress(KeyboardInterrupt), simulated:
        settings = [f"{key}={shlex.quote(value)}" for key, value in simulated.environment.items()]
        run = shlex.join(["emgd", "run", "--device", device, *simulated.run_options])
        print(simulated.location, " ".join([*settings, run]), sep="\n", flush=True)
        _say("Waiting for a reader. Ctrl-C stops." if wait else "Ctrl-C stops.")
        simulated.wait_for_reader(None if wait else 0)
        if file:
            _say(f"Playing {file}: {len(samples) / simulated.rate_hz:.1f} s.")
            simulated.play(samples, loop=loop)
            time.sleep(_LINGER_S)
        else:
            simulated.play(routine.read)


def _say(message: str) -> None:
    print(message, file=sys.stderr)
