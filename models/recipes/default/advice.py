"""Notices that the wearer tries in vain, or that the band sits turned, and says so."""

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.default.effort import Dynamics, EffortMeter
from emgd.models.recipes.default.rings import Rings, moved_columns, placements

REJECTING = (
    "clear contractions keep being rejected, so the signal has probably changed. Check the "
    "electrodes, or refit the model with: emgd calibrate --short"
)
MISPLACED = (
    "the band seems to sit {} compared with training, so gestures are held back. Put it on as it "
    "was, or refit the model with: emgd calibrate --short"
)

_CLEAR_SHARE = 0.7  # of the way from rest to the faintest gesture's effort
_CALM_SHARE = 0.35  # likewise, the most background before a clear contraction
_CLEAR_S = 0.35  # a contraction is clear once it has lasted this long
_SAMPLE_EVERY_S = 1.0  # in a long one, for the band's placement
_N_IN_VAIN = 3
_FORGOTTEN_S = 60.0  # with no clear contraction for this long, the advice lapses
_MEMORY = 0.87  # the share of the placements' misfits that a new sample keeps
_FEWEST_SAMPLES = 2.5  # with that memory, three
# A far placement's misfit, as a share of the best near one's, that raises the advice and ends it.
_FAR_BETTER, _HARDLY_BETTER = 0.45, 0.8
_POOR_FIT = 0.4  # the near one's misfit, as a share of the variance of the gestures over channels


class Adviser:
    def __init__(self, dynamics: Dynamics, rings: Rings) -> None:
        rest, faintest = float(dynamics.efforts[0]), float(dynamics.efforts[1:].min())
        self._clear_effort = rest + _CLEAR_SHARE * (faintest - rest)
        self._calm_effort = rest + _CALM_SHARE * (faintest - rest)
        self._step_s, self._cushion = dynamics.step_s, dynamics.cushion
        means = np.log(np.exp(dynamics.means[1:]) + dynamics.cushion)
        self._placements = placements(rings) if rings else []
        columns = [moved_columns(rings, means.shape[1], *one) for one in self._placements]
        self._shapes = np.array([means[:, one] for one in columns])
        self._poor_fit = _POOR_FIT * float(means.var(axis=1).mean())
        self.advice: str | None = None
        self.is_misplaced = False
        self._n_in_vain, self._idle_s, self._n_samples = 0, 0.0, 0.0
        self._misfits = np.zeros(len(self._placements))
        self.restart()

    def restart(self) -> None:
        self._contracted_s, self._next_sample_s = 0.0, _CLEAR_S
        self._was_calm = self._was_recognized = False

    def step(self, meter: EffortMeter, powers: Floats, is_held: bool) -> None:
        """``powers`` (n_steps, n_channels) are the recent ones."""
        if meter.effort > self._clear_effort:
            if not self._contracted_s:
                self._was_calm = meter.background < self._calm_effort
            self._contracted_s += self._step_s
            self._was_recognized |= is_held
            if self._was_calm and self._placements and self._contracted_s > self._next_sample_s:
                self._next_sample_s += _SAMPLE_EVERY_S
                self._weigh_placements(powers[-round(_CLEAR_S / self._step_s) :].mean(axis=0))
        elif self._contracted_s and meter.effort < self._calm_effort:
            if self._was_calm and self._contracted_s > _CLEAR_S:
                self._idle_s = 0.0
                self._n_in_vain = 0 if self._was_recognized else self._n_in_vain + 1
            self.restart()
        self._idle_s += self._step_s
        if self._idle_s > _FORGOTTEN_S:
            self._n_in_vain = 0
        if not self.is_misplaced:
            self.advice = REJECTING if self._n_in_vain >= _N_IN_VAIN else None

    def _weigh_placements(self, power: Floats) -> None:
        """Under each placement, how near is this contraction to some gesture, effort apart?"""
        misfits = (self._shapes - np.log(power + self._cushion)).var(axis=2).min(axis=1)
        self._misfits = _MEMORY * self._misfits + misfits
        self._n_samples = _MEMORY * self._n_samples + 1
        near, best = self._misfits[:3].min(), int(self._misfits.argmin())
        if self.is_misplaced:
            self.is_misplaced = bool(self._misfits[best] < _HARDLY_BETTER * near)
        elif self._n_samples > _FEWEST_SAMPLES and near > self._poor_fit * self._n_samples:
            self.is_misplaced = bool(self._misfits[best] < _FAR_BETTER * near)
        if self.is_misplaced:
            self.advice = MISPLACED.format("mirrored" if self._placements[best][1] else "turned")
