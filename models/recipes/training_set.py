"""Checks that recordings can be trained on together, and finds out what signal they hold."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgd.models.errors import ModelError, list_a_few
from emgd.models.labelled import IGNORE, Floats, LabelledSignal
from emgd.models.model import RATE_TOLERANCE, Frontend
from emgd.models.signal.filters import CausalFilter
from emgd.models.signal.kind import SignalKind, detect_kind, detect_mains_hz
from emgd.models.signal.stuck import learn_stillness, railed_columns

FLAT = "is flat"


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
        _usual_rate_hz(signals), first.n_channels, used, kind, float(mains_hz), stillness
    )
    return TrainingSet(signals, gestures, frontend)


def gesture_names(signals: Sequence[LabelledSignal]) -> tuple[str, ...]:
    """The distinct gestures, sorted with 2 before 10; there is at least one."""
    names = {label.name for signal in signals for label in signal.labels} - {IGNORE}
    if not names:
        raise ModelError(
            f"{_names(signals)}: no gesture is labelled. "
            "Record labelled gestures with: emgd calibrate"
        )
    return tuple(sorted(names, key=lambda name: (re.sub("[0-9]+", _padded, name), name)))


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(20)


def _usual_rate_hz(signals: Sequence[LabelledSignal]) -> float:
    return float(statistics.median_low(signal.rate_hz for signal in signals))


def check_alike(signals: Sequence[LabelledSignal]) -> None:
    """Refuse recordings that did not come from one kind of device."""
    if not signals:
        raise ModelError("there is no recording to learn from. Give at least one")
    rate_hz = _usual_rate_hz(signals)
    usual = next(signal for signal in signals if signal.rate_hz == rate_hz)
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
        if abs(signal.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
            raise ModelError(
                f"{signal.name} is sampled at {signal.rate_hz:g} Hz, but {usual.name} at "
                f"{rate_hz:g} Hz. {cure}"
            )


def faulty_channels(
    signals: Sequence[LabelledSignal], kind: SignalKind | None = None
) -> dict[int, str]:
    """What is wrong with each bad channel, counted from 1, worded to follow "channel 3"."""
    seen = [signal for signal in signals if signal.unbroken_spans()]
    highest = np.max([signal.samples.max(axis=0) for signal in seen], axis=0)
    is_flat = np.all([np.ptp(signal.samples, axis=0) == 0 for signal in seen], axis=0)
    if is_flat.all():
        raise ModelError(
            f"{_names(signals)}: every channel is flat. Check the sensor's leads and record again"
        )
    kind = kind or detect_kind(seen)
    railed = [(column, one) for one in seen for column in railed_columns(one, kind, highest)]
    faults = {}
    for column in range(len(is_flat)):
        if is_flat[column]:
            faults[column + 1] = FLAT
        elif names := _names([signal for at, signal in railed if at == column]):
            faults[column + 1] = f"is stuck or at the rail for most of {names}"
    return faults


def moving_channels(signals: Sequence[LabelledSignal], kind: SignalKind | None = None) -> list[int]:
    """The channels, counted from 1, that are neither flat nor at the rail; at least one."""
    faults = faulty_channels(signals, kind)
    if good := [c for c in range(1, signals[0].n_channels + 1) if c not in faults]:
        return good
    channel, fault = max(faults.items(), key=lambda item: len(item[1]))
    raise ModelError(
        f"channel {channel} {fault}, and no other channel is sound. Leave that recording out, or "
        "check the electrodes and the gain and record again"
    )


def _names(signals: Sequence[LabelledSignal]) -> str:
    return list_a_few(signal.name for signal in signals)
