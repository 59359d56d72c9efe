"""Where samples come from: devices, recording files and the simulated wearer.

The names here are public. They load on first use, so that ``emgd --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.options import ReadOptions

if TYPE_CHECKING:
    from emgd.drivers.recordings.read import read_recording
    from emgd.drivers.recordings.recording import Recording
    from emgd.drivers.simulation.wearer import SimulatedWearer

__all__ = ["DriverError", "ReadOptions", "Recording", "SimulatedWearer", "read_recording"]

_MODULES = {
    "Recording": "recordings.recording",
    "SimulatedWearer": "simulation.wearer",
    "read_recording": "recordings.read",
}


def __getattr__(name: str) -> object:
    if module := _MODULES.get(name):
        return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
