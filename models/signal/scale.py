"""Notices a signal in another unit or at a far other gain than the model was trained on."""

import warnings
from collections import deque
from collections.abc import Iterable

import msgspec
import numpy as np

from emgd.models.errors import ModelError, ModelWarning
from emgd.models.labelled import Floats

WINDOW_S = 0.25
"""An amplitude is the mean absolute value of the filtered signal over this long."""

_MEMORY_WINDOWS = 40  # rest is taken to be the quietest of these
# The factor by which rest may differ from training's. On real recordings it stays under 3. A
# stated unit is often a mere default, so one that differs only narrows the tolerance.
_TOLERANCE, _TOLERANCE_OF_OTHER_UNIT = 8.0, 4.0
_LEAST_REST = 0.003  # as a share of the loudest channel, since an envelope may rest at 0
_BEYOND_MUSCLE = 8.0  # times training's loudest; hard effort after medium reaches 2.5
_SPELLINGS = {
    "µV": ("uv", "μv", "microvolt"),
    "mV": ("mv", "millivolt"),
    "V": ("v", "volt"),
    "counts": ("count", "adc", "lsb", "adu"),
}


class Scale(msgspec.Struct, frozen=True):
    """The amplitudes of the training recordings."""

    unit: str
    """Empty if they stated none."""
    rest: float
    """The mean over the channels that the quietest twentieth of the time stays under."""
    loudest: float
    """The loudest channel's 99th percentile."""

    @property
    def ceiling(self) -> float:
        """The amplitude above which a channel carries no muscle's signal."""
        return _BEYOND_MUSCLE * self.loudest


def _known_unit(unit: str) -> str:
    """One spelling for each unit; empty for one such as "a.u.", which says nothing."""
    folded = unit.strip().casefold().removesuffix("s")
    return next((name for name, others in _SPELLINGS.items() if folded in others), "")


def amplitudes(filtered: Floats, rate_hz: float) -> Floats:
    """Map (n_samples, n_channels) to (n_windows, n_channels)."""
    n_window = max(min(round(WINDOW_S * rate_hz), len(filtered)), 1)
    whole = filtered[: len(filtered) // n_window * n_window]
    return np.asarray(np.abs(whole).reshape(-1, n_window, filtered.shape[1]).mean(axis=1))


def learn_scale(windows: Floats, units: Iterable[str]) -> Scale:
    """From the amplitudes (n_windows, n_channels) of recordings in ``units``."""
    stated = {_known_unit(unit) for unit in units} - {""}
    return Scale(
        stated.pop() if len(stated) == 1 else "",
        float(np.percentile(windows.mean(axis=1), 5)),
        float(np.percentile(windows, 99, axis=0).max()),
    )


class ScaleWatch:
    """Compares a signal's rest with training's, until they have once agreed."""

    def __init__(self, scale: Scale, unit: str) -> None:
        self._scale, self._unit = scale, _known_unit(unit)
        self.is_other_unit = bool(self._unit and scale.unit and self._unit != scale.unit)
        self.has_agreed = False
        self._recent: deque[float] = deque(maxlen=_MEMORY_WINDOWS)
        self._is_beyond_training = False

    def step(self, window: Floats) -> None:
        """Take the next amplitudes (n_channels,)."""
        if self.has_agreed:
            return
        scale = self._scale
        tolerance = _TOLERANCE_OF_OTHER_UNIT if self.is_other_unit else _TOLERANCE
        self._recent.append(float(window.mean()))
        rest, least_rest = min(self._recent), _LEAST_REST * scale.loudest
        is_faint = rest < scale.rest / tolerance and (rest > 0 or scale.rest > least_rest)
        self.has_agreed = not is_faint and rest <= tolerance * (scale.rest + least_rest)
        self._is_beyond_training |= is_faint or window.max() > tolerance / 2 * scale.loudest

    def mismatch(self, is_final: bool = False) -> str | None:
        """What is wrong, worded to follow the signal's name; None while it may be a gesture.

        ``is_final`` says that no more of the signal will come.
        """
        is_overdue = len(self._recent) == _MEMORY_WINDOWS or (is_final and self.is_other_unit)
        is_plain = self._is_beyond_training and (is_final or len(self._recent) >= 4)
        if self.has_agreed or not self._recent or not (is_overdue or is_plain):
            return None
        ratio = min(self._recent) / (self._scale.rest or _LEAST_REST * self._scale.loudest)
        size = f"at rest it is {float(f'{ratio:.2g}'):g} times as large as in training"
        if self.is_other_unit:
            return (
                f"is in {self._unit}, but the model expects {self._scale.unit}: {size}. "
                "Convert it, or train a model on this signal with: `train()`"
            )
        return f"does not have the model's scale: {size}. Check its unit and the sensor's gain"

    def report(self, name: str) -> None:
        """At a recording's end, refuse one in another unit, and warn of one at another scale."""
        if mismatch := self.mismatch(is_final=True):
            if self.is_other_unit:
                raise ModelError(f"{name} {mismatch}")
            warnings.warn(f"{name} {mismatch}", ModelWarning, stacklevel=2)
