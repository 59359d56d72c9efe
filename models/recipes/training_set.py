"""Checks that recordings can be trained on together, and finds out what signal they hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgd.models.errors import ModelError, list_a_few
from emgd.models.labelled import IGNORE, Floats, LabelledSignal
from emgd.models.model import RATE_TOLERANCE, Frontend
from emgd.models.signal.filters import CausalFilter
from emgd.models.signal.kind import SignalKind, detect_kind, detect_mains_hz
from emgd.models.signal.stuck import learn_stillness


@dataclass(frozen=True)
class TrainingSet:
    """Recordings that agree in rate and channels, and hold gestures."""

    signals: Sequence[LabelledSignal]
    gestures: tuple[str, ...]
    frontend: Frontend

    @property
    def names(self) -> str:
        return _names(self.signals)

    def filtered(self, signal: LabelledSignal, sections: Floats) -> Floats:
        """The channels in use (n_samples, n_channels) as the recognizer sees them; 0 in gaps."""
        filtered = np.zeros((len(signal.samples), len(self.frontend.channels)))
        for first, stop in signal.unbroken_spans():
            span = signal.samples[first:stop, self.frontend.columns]
            filtered[first:stop] = CausalFilter(sections).process(span)
        return filtered


def gather(
    signals: Sequence[LabelledSignal],
    channels: Sequence[int] | None = None,
    kind: SignalKind | None = None,
    mains_hz: float | None = None,
    one_gesture: bool = False,
) -> TrainingSet:
    """Check ``signals``; what is not given is told from them. ``channels`` count from 1."""
    check_alike(signals)
    first = signals[0]
    used = tuple(sorted(set(channels or range(1, first.n_channels + 1))))
    if used[0] < 1 or used[-1] > first.n_channels:
        raise ModelError(
            f"`channels` names {used[0] if used[0] < 1 else used[-1]}, but {first.name} has "
            f"channels 1 to {first.n_channels}. Choose among those"
        )
    gestures = gesture_names(signals)
    if len(gestures) < 2 and not one_gesture:
        raise ModelError(
            f"{_names(signals)}: the only gesture is "
            f"{gestures[0]!r}. Add recordings of another, or train a switch with `one_gesture=True`"
        )
    kind = kind or detect_kind(signals)
    if mains_hz is None:
        mains_hz = detect_mains_hz(signals)
    stillness = learn_stillness(signals, [channel - 1 for channel in used], kind)
    frontend = Frontend(
        float(first.rate_hz), first.n_channels, used, kind, float(mains_hz), stillness
    )
    return TrainingSet(signals, gestures, frontend)


def gesture_names(signals: Sequence[LabelledSignal]) -> tuple[str, ...]:
    """The distinct gestures, sorted; there is at least one."""
    names = {label.name for signal in signals for label in signal.labels} - {IGNORE}
    if not names:
        raise ModelError(
            f"{_names(signals)}: no gesture is labelled. "
            "Record labelled gestures with: emgd calibrate"
        )
    return tuple(sorted(names))


def check_alike(signals: Sequence[LabelledSignal]) -> None:
    """Refuse recordings that did not come from one kind of device."""
    if not signals:
        raise ModelError("there is no recording to learn from. Give at least one")
    first, cure = signals[0], "Use recordings from one device"
    for signal in signals:
        if not np.isfinite(signal.samples).all():
            raise ModelError(
                f"{signal.name} holds NaN or infinity. Fill those samples and list them as gaps"
            )
        if not any(signal.unbroken_spans()) or not signal.n_channels:
            raise ModelError(f"{signal.name} holds no samples. Leave it out")
        if signal.n_channels != first.n_channels:
            raise ModelError(
                f"{signal.name} has {signal.n_channels} channels, but {first.name} has "
                f"{first.n_channels}. {cure}"
            )
        if abs(signal.rate_hz / first.rate_hz - 1) > RATE_TOLERANCE:
            raise ModelError(
                f"{signal.name} is sampled at {signal.rate_hz:g} Hz, but {first.name} at "
                f"{first.rate_hz:g} Hz. {cure}"
            )


def moving_channels(signals: Sequence[LabelledSignal]) -> list[int]:
    """The channels, counted from 1, that are not flat from start to end; there is at least one."""
    moves = np.any([np.ptp(signal.samples, axis=0) > 0 for signal in signals], axis=0)
    if not moves.any():
        raise ModelError(
            f"{_names(signals)}: every channel is flat. Check the sensor's leads and record again"
        )
    return [int(column) + 1 for column in np.flatnonzero(moves)]


def _names(signals: Sequence[LabelledSignal]) -> str:
    return list_a_few(signal.name for signal in signals)
