"""Makes each step of samples fit to decide on, or says why it is not."""

import math

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.model import Model
from emgd.models.signal.filters import CausalFilter
from emgd.models.signal.hum import HumCanceller
from emgd.models.signal.scale import WINDOW_S, ScaleWatch
from emgd.models.signal.stuck import PlateauWatch, StuckWatch

_FAULTS = (
    "flat or at the rail. Check electrodes and leads",
    "high and steadier than any muscle. Check the electrodes, and unplug any charger or USB lead "
    "that joins the sensor to the mains",
    "far louder than any muscle. Check the electrodes, the gain and the unit",
)
_LOUD_WINDOWS = 2  # in a row above the ceiling make a channel dead, and as many below revive it


class Conditioner:
    """Filters one signal, removes new hum, finds dead channels and imputes them."""

    def __init__(self, model: Model, unit: str) -> None:
        self._model = model
        self._window_steps = max(round(WINDOW_S * model.rate_hz / model.step_samples), 1)
        self._ceiling = model.scale.ceiling if model.scale else math.inf
        self._plateau_watch: PlateauWatch | None = None
        if model.frontend.kind == "envelope":  # it outlives gaps, which must not prolong a grip
            self._plateau_watch = PlateauWatch(model.frontend.stillness, model.gate)
        self._on_plateau: tuple[int, ...] = ()
        self.scale_watch = ScaleWatch(model.scale, unit) if model.scale else None
        self.scale_mismatch: str | None = None
        """A sentence while the signal does not seem to have the model's scale."""
        self.restart()

    def restart(self) -> None:
        """The next step does not follow the last."""
        model, frontend = self._model, self._model.frontend
        self.hum = HumCanceller(model.rate_hz, model.step_samples, frontend.mains_hz, model.gate)
        self.dead: tuple[int, ...] = ()
        """Columns among the channels in use."""
        self.problem: str | None = None
        """Why nothing can be decided, and the cure."""
        self._filter = CausalFilter(model.filter_sections)
        self._stuck_watch = StuckWatch(frontend.stillness.capped(frontend.kind), model.rate_hz)
        self._window: list[Floats] = []
        self._n_loud = np.zeros(len(frontend.channels), int)
        self._too_loud: tuple[int, ...] = ()
        self._findings: tuple[object, ...] = ()

    @property
    def is_in_doubt(self) -> bool:
        """A fault may be under way, which looks like a strong gesture until it is known."""
        scale = self.scale_watch
        is_other_unit = bool(scale and scale.is_other_unit and not scale.has_agreed)
        return is_other_unit or self._stuck_watch.is_in_doubt or self.hum.is_settling

    def is_beyond_muscle(self, filtered: Floats) -> bool:
        return bool(np.abs(filtered).mean(axis=0).max() > self._ceiling)

    def step(self, block: Floats, energy: float, is_held: bool) -> Floats:
        """Map unfiltered (step_samples, n_channels) to a new array; ``energy`` is the gate's."""
        model = self._model
        filtered = self.hum.process(
            self._filter.process(block), block, energy / (model.gate.open_energy or 1.0)
        )
        self._window.append(filtered)
        if len(self._window) == self._window_steps:
            self._inspect(np.concatenate(self._window), is_held)
            self._window = []
        faulty = (self._stuck_watch.step(block), self._on_plateau, self._too_loud)
        if (findings := (*faulty, self.scale_mismatch)) != self._findings:
            self._findings = findings
            self.dead = tuple(sorted({column for columns in faulty for column in columns}))
            self.problem = self._describe(faulty)
        if self.dead and model.imputation and not self.problem:
            filtered = filtered.copy()
            model.imputation.fill(filtered, self.dead)
        return filtered

    def _inspect(self, window: Floats, is_held: bool) -> None:
        if self._plateau_watch:
            self._on_plateau = self._plateau_watch.step(window, is_held)
        if self.scale_watch:
            amplitudes = np.abs(window).sum(axis=0) / len(window)
            if not self.scale_watch.has_agreed:
                self.scale_watch.step(amplitudes)
                mismatch = self.scale_watch.mismatch()
                self.scale_mismatch = mismatch and (self.scale_mismatch or f"the signal {mismatch}")
            if amplitudes.max() > self._ceiling or self._n_loud.any():
                counts = self._n_loud + np.where(amplitudes > self._ceiling, 1, -1)
                self._n_loud = counts.clip(0, _LOUD_WINDOWS)
                self._too_loud = tuple(
                    column
                    for column, count in enumerate(self._n_loud)
                    if count == _LOUD_WINDOWS or (count and column in self._too_loud)
                )

    def _describe(self, faulty: tuple[tuple[int, ...], ...]) -> str | None:
        model = self._model
        if self.scale_mismatch and self.scale_watch and self.scale_watch.is_other_unit:
            return self.scale_mismatch
        if not self.dead or (model.imputation and model.imputation.can_replace(self.dead)):
            return None
        columns, fault = next(pair for pair in zip(faulty, _FAULTS, strict=True) if pair[0])
        listed = ", ".join(str(model.frontend.channels[column]) for column in columns)
        return (
            f"channel {listed} is {fault}"
            if len(columns) == 1
            else f"channels {listed} are {fault}"
        )
