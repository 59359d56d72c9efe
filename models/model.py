"""A trained model: everything that decides its events, as plain data."""

import msgspec

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats
from emgd.models.recipes.default.format_1 import TrackingRule
from emgd.models.recipes.default.rule import DefaultRule
from emgd.models.recipes.default.wake import WakeGesture
from emgd.models.recipes.published.rules import SegmentRule, WindowRule
from emgd.models.signal.imputation import Imputation
from emgd.models.signal.kind import SignalKind
from emgd.models.signal.scale import Scale
from emgd.models.signal.segmenter import Gate
from emgd.models.signal.stuck import Stillness

Rule = DefaultRule | TrackingRule | SegmentRule | WindowRule

RATE_TOLERANCE = 0.05
"""How far a rate may be from the model's, as a share of it."""


class Frontend(msgspec.Struct, frozen=True):
    """The signal that a model expects, and which of it the model uses."""

    rate_hz: float
    n_channels: int
    """In the device's full frame."""
    channels: tuple[int, ...]
    """Those in use, counted from 1."""
    kind: SignalKind
    mains_hz: float
    """0 if no hum is filtered out."""
    stillness: Stillness

    @property
    def columns(self) -> list[int]:
        return [channel - 1 for channel in self.channels]

    def check_fits(self, name: str, rate_hz: float | None, n_channels: int | None) -> None:
        """Refuse the file or device ``name`` if its rate or channels, where known, differ."""
        cure = "Use a model trained on this signal, or train one with: `train()`"
        if n_channels not in (None, self.n_channels):
            raise ModelError(
                f"{name} has {n_channels} channels, but the model expects {self.n_channels}. {cure}"
            )
        if rate_hz is not None and abs(rate_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            raise ModelError(
                f"{name} is sampled at {rate_hz:g} Hz, but the model expects "
                f"{self.rate_hz:g} Hz. {cure}"
            )


class Model(msgspec.Struct, frozen=True, eq=False):
    """Samples pass the filter, the gate and then the rule, ``step_samples`` at a time."""

    recipe: str
    gestures: tuple[str, ...]
    frontend: Frontend
    step_samples: int
    filter_sections: Floats
    """(n_sections, 6)"""
    gate: Gate
    rule: Rule
    imputation: Imputation | None = msgspec.field(default=None, name="stand_ins")
    """None if no channel can be spared."""
    wake: WakeGesture | None = None
    """Without it, the wake gesture is a gesture like the others."""
    scale: Scale | None = None

    @property
    def wake_gesture(self) -> str | None:
        """The one among ``gestures`` that toggles the lock, and never starts."""
        return self.wake.gesture if self.wake else None

    @property
    def rate_hz(self) -> float:
        return self.frontend.rate_hz

    @property
    def n_channels(self) -> int:
        return self.frontend.n_channels
