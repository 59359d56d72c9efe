"""The simulated wearer, going through the gestures for ever on a simulated device."""

from collections.abc import Callable
from typing import Literal

from emgd.drivers.samples import Floats
from emgd.drivers.simulation.device import SimulatedDevice
from emgd.drivers.simulation.wearer import GESTURES, SimulatedWearer

_STEP_S = 2.0


class Routine:
    """Rests, holds a gesture, rests, holds the next. ``on_cue`` is told each gesture."""

    def __init__(
        self,
        device: SimulatedDevice,
        kind: Literal["raw", "envelope"],
        on_cue: Callable[[str], object],
    ) -> None:
        info = device.profile.signal_info(device.n_channels)
        self._wearer = SimulatedWearer(
            device.n_channels,
            device.rate_hz,
            kind,
            limits=info.limits or (0, 1023 if kind == "envelope" else 4095),
            resolution=info.resolution or 1.0,
        )
        self._gestures = GESTURES[:3] if device.n_channels == 1 else GESTURES
        self._on_cue, self._step = on_cue, 0

    def read(self, n_samples: int) -> Floats:
        """The next (n_samples, n_channels)."""
        step = int(self._wearer.n_samples / self._wearer.rate_hz / _STEP_S)
        if step != self._step:
            self._step = step
            gesture = self._gestures[step // 2 % len(self._gestures)] if step % 2 else None
            self._wearer.perform(gesture)
            if gesture:
                self._on_cue(gesture)
        return self._wearer.read(n_samples)
