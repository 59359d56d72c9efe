"""Measures effort and judges each electrode, from rest and a firm squeeze and with no model."""

from collections.abc import Sequence

import numpy as np

from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.signal.filters import CausalFilter, band_pass, comb
from emgd.models.signal.kind import SignalKind, detect_kind
from emgd.models.signal.quality import ADVICE, check_channels
from emgd.models.signal.segmenter import Flags

_WINDOW_S = 0.2
_LEAST_RISE = 1.5  # of a repetition, in times the level at rest
_LEAST_SHARE_OF_SQUEEZE = 0.03
_TINY = 1e-12
Limits = tuple[float, float] | None

_DEAD = ("flat", "rail")
_WEAKEST_RISE = 2.0  # of the squeeze, in times the level at rest
_ADVICE = {
    **{str(quality): advice for quality, advice in ADVICE.items()},
    "weak": "is too weak, and barely saw the squeeze: move it onto the belly of a muscle, "
    "tighten the band, or dampen the skin",
}


class AmplitudeMeter:
    """Measures each channel's amplitude against a stretch of rest, (n_samples, n_channels)."""

    def __init__(self, rest: Floats, rate_hz: float, kind: SignalKind) -> None:
        self._n_window = max(round(_WINDOW_S * rate_hz), 2)
        self._sections = np.vstack([comb(rate_hz, 50, 3, 4.0), comb(rate_hz, 60, 3, 4.0)])
        self._offset = np.median(rest, axis=0)
        if kind == "raw":
            self._sections = np.vstack([band_pass(rate_hz, 20, 450), self._sections])
        self.rest_levels: Floats = np.maximum(np.median(self.levels(rest), axis=0), _TINY)

    def levels(self, samples: Floats) -> Floats:
        """Map (n_samples, n_channels) to RMS (n_windows, n_channels), the last one the newest."""
        filtered = CausalFilter(self._sections).process(samples - self._offset)
        n_window = min(self._n_window, len(filtered))
        windows = filtered[len(filtered) % n_window :].reshape(-1, n_window, samples.shape[1])
        return np.asarray(np.sqrt(np.square(windows).mean(axis=1)))

    def sustained(self, samples: Floats, n_before: int, n_windows: int = 2) -> Floats:
        """The level (n_channels,) reached in ``n_windows``, after ``n_before`` samples of rest."""
        levels = self.levels(samples)[n_before // self._n_window :]
        return np.asarray(np.sort(levels, axis=0)[-n_windows])

    def share(self, samples: Floats, full_levels: Floats) -> float:
        """The newest effort, from 0 at rest to 1 at ``full_levels``, on a logarithmic scale."""
        rise, full = (
            np.log(np.maximum(levels / self.rest_levels, 1)).mean()
            for levels in (self.levels(samples)[-1], full_levels)
        )
        return float(min(rise / max(full, np.log(2)), 1))

    def active_channels(
        self, samples: Floats, n_before: int, full_levels: Floats, is_brief: bool
    ) -> Flags:
        """Which channels (n_channels,) rose above the ``n_before`` samples of rest."""
        quiet = np.maximum(self.levels(samples[:n_before]).min(axis=0), self.rest_levels)
        needed = np.maximum(_LEAST_RISE * quiet, quiet + _LEAST_SHARE_OF_SQUEEZE * full_levels)
        # One window may be a jolt of the leads, but it is all that a brief gesture fills.
        return np.asarray(self.sustained(samples, n_before, 1 if is_brief else 2) > needed)


class ElectrodeCheck:
    """Takes unfiltered (n_samples, n_channels) of rest, of a countdown and of the squeeze."""

    def __init__(
        self, rest: Floats, countdown: Floats, squeeze: Floats, rate_hz: float, limits: Limits
    ) -> None:
        self._rate_hz, self._limits = rate_hz, limits
        whole = np.concatenate([rest, countdown, squeeze])
        self._kind = detect_kind([LabelledSignal(whole, rate_hz)])
        self.meter = AmplitudeMeter(rest, rate_hz, self._kind)
        self.full_levels = self.meter.sustained(whole, len(whole) - len(squeeze))
        self.verdicts = [
            _verdict(*findings)
            for findings in zip(
                check_channels(rest, rate_hz, self._kind, limits),
                check_channels(squeeze, rate_hz, self._kind, limits, is_effort=True),
                self.full_levels / self.meter.rest_levels,
                strict=True,
            )
        ]
        """``good``, ``flat``, ``rail``, ``hum`` or ``weak`` for each channel."""

    @property
    def live_channels(self) -> tuple[int, ...]:
        """Those that are worth training on, counted from 1."""
        return tuple(n for n, verdict in enumerate(self.verdicts, 1) if verdict not in _DEAD)

    def recheck(self, rest: Floats) -> list[str]:
        """The verdicts, with those electrodes added that have died since the check."""
        now = check_channels(rest, self._rate_hz, self._kind, self._limits)
        return [
            new if new in _DEAD and old not in _DEAD else old
            for old, new in zip(self.verdicts, now, strict=True)
        ]

    def saw_effort(self, samples: Floats, n_before: int, is_brief: bool) -> bool:
        """Whether a live electrode rose above the ``n_before`` samples of rest."""
        is_active = self.meter.active_channels(samples, n_before, self.full_levels, is_brief)
        return any(is_active[channel - 1] for channel in self.live_channels)


def _verdict(at_rest: str, in_squeeze: str, rise: float) -> str:
    if in_squeeze in _DEAD:
        return in_squeeze
    if at_rest in ("rail", "hum"):
        return at_rest
    return "weak" if rise < _WEAKEST_RISE else "good"


def describe(verdicts: Sequence[str], is_short: bool = False) -> tuple[str, ...]:
    """One sentence for each kind of trouble; none if all is well."""
    if all(verdict == "weak" for verdict in verdicts):
        return (
            "No electrode saw the squeeze. Relax fully at first and then squeeze hard; if that "
            "does not help, check that the sensor touches the skin.",
        )
    findings = []
    for trouble, advice in _ADVICE.items():
        numbers = [str(n) for n, verdict in enumerate(verdicts, 1) if verdict == trouble]
        if len(numbers) == 1:
            findings.append(f"Electrode {numbers[0]} {advice}.")
        elif numbers:
            findings.append(
                f"Each of electrodes {', '.join(numbers[:-1])} and {numbers[-1]} {advice}."
            )
    if 0 < sum(verdict in _DEAD for verdict in verdicts) < len(verdicts):
        findings.append(
            "The short form needs every electrode that the model uses; the full one does not."
            if is_short
            else "If you go on, the model leaves flat and saturated electrodes out."
        )
    return tuple(findings)
