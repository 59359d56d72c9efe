"""How hard the arm works: as it did in training, and as it does now."""

import math

import msgspec
import numpy as np

from emgd.models.labelled import Floats

_METER_S = 0.075
_BACKGROUND_S = 0.2  # the smoothing of the effort that the background is the lower edge of
_CREEP_PER_S = 1.85  # how fast the background may rise, in log power


class Dynamics(msgspec.Struct, frozen=True, eq=False):
    """How strong the trained gestures were, and how they came and went."""

    step_s: float
    cushion: float
    """A power added before the logarithm, so that what happens near rest counts for little."""
    means: Floats
    """(1 + n_gestures, n_channels) log power at rest, and in each gesture."""
    efforts: Floats
    """(1 + n_gestures,) the mean log power over channels at rest, and early in each gesture."""
    amplitudes: Floats
    """(1 + n_gestures,) at rest, which is strength 0, and each gesture's at strength 1."""
    rises: Floats
    """(n_gestures,) how far effort leapt over the background. Small if they came back to back."""
    dips_s: Floats
    """(n_gestures,) how long the muscles fell quiet within one repetition."""
    duration_s: float
    """Of a usual repetition."""

    def __post_init__(self) -> None:
        n_gestures = len(self.rises)
        lengths = {len(self.means), len(self.efforts), len(self.amplitudes), len(self.dips_s) + 1}
        if lengths != {1 + n_gestures} or not 1e-3 <= self.step_s <= 10:
            raise ValueError("its timing does not fit its gestures")
        if not (self.amplitudes[1:] > self.amplitudes[0]).all():
            raise ValueError("a gesture is no stronger than rest")


class EffortMeter:
    """Follows the effort, and by minimum statistics the background activity under it."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.n_steps = max(round(_METER_S / dynamics.step_s), 1)
        self._mean = np.full(self.n_steps, 1 / self.n_steps)
        self._cushion, self._creep = dynamics.cushion, _CREEP_PER_S * dynamics.step_s
        self._smoothing = min(dynamics.step_s / _BACKGROUND_S, 1.0)
        self.levels: Floats = dynamics.means[0]
        """(n_channels,) log power, whose mean is the effort."""
        self.effort = self.amplitude = 0.0
        self.background = self._smooth = math.inf

    def step(self, powers: Floats) -> None:
        """Take the recent (n, n_channels), the newest last."""
        power = self._mean @ powers[-self.n_steps :]
        self.levels = np.log(power + self._cushion)
        self.effort = sum(self.levels.tolist()) / len(power)
        self.amplitude = sum(np.sqrt(power).tolist()) / len(power)
        if self._smooth == math.inf:
            self._smooth = self.effort
        self._smooth += self._smoothing * (self.effort - self._smooth)
        self.background = min(self._smooth, self.background + self._creep)
