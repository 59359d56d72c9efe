"""Removes mains hum that a model's own filter leaves, for as long as it lasts.

Until such hum is found the signal passes untouched. Then a least-squares fit of the mains and its
harmonics is subtracted. Its window starts short and grows, so it settles in a fraction of the time
that a notch of its final width would. A tone above the Nyquist frequency fits as its alias.
"""

import functools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.signal.filters import NOTCH_WIDTH_HZ
from emgd.models.signal.segmenter import Gate

_MAINS_HZ = (50.0, 60.0)
_HARMONICS = (1, 3, 2, 5, 7, 4, 6)  # the likeliest first, since a short window fits only a few
_LOWEST_TONE_HZ = 6.0  # a slower alias cannot be told from an envelope
_FEWEST_SAMPLES = 10
_FIT_WINDOWS_S = (0.05, 0.1, 0.2, 0.4, 0.8)
_TUNING_HZ = 1 / 16
_OFFSETS_HZ = _TUNING_HZ * np.arange(-20, 21)  # of the mains, or a device's clock, from nominal
_RETUNE_S = 0.4
_SETTLING_S = 0.4  # until what came before the fit has left the decider's windows
_PROMINENT = 15.0  # a harmonic's power, over the spectrum's median
# Hum matters from the first energy on, and is over below the second; 1 opens the gate.
_LEAST_ENERGY, _GONE_ENERGY = 0.2, 0.05
_CHANCE = 1e-7  # that noise alone passes for hum in a window of few samples


class _Test(NamedTuple):
    """The share of a window's power that tones must explain: more than in any real muscle."""

    window_s: float
    every_s: float
    share: float
    share_at_notch: float
    """For the model's own mains, while its size is as it was: a notch rings when old hum wavers."""


_TESTS = (
    _Test(0.05, math.inf, 0.9, 0.99),
    _Test(0.1, 0.1, 0.85, 0.96),
    _Test(0.2, 0.2, 0.62, 0.88),
    _Test(0.8, 0.4, 0.25, 0.45),
)
# Under a contraction hum is a small share, but still a line in the longest window's spectrum: this
# many times the power of the bins beside it, in one channel or in half of many.
_LINE_IN_ONE, _LINE_IN_HALF, _MANY_CHANNELS = 45.0, 14.0, 6
_NEIGHBOUR_BINS = (*range(-8, -1), *range(2, 9))
_CHANGE = 10.0  # the factor in power by which hum counts as having come or gone
_JUMP = 0.05  # the share of the fitted hum's power that must be left over to start the fit afresh


class HumCanceller:
    """Follows a model's filter, whose notches are at ``notch_hz`` (0 for none)."""

    def __init__(self, rate_hz: float, step_samples: int, notch_hz: float, gate: Gate) -> None:
        self.mains_hz = 0.0
        """50 or 60 while hum is being removed; else 0."""
        self._rate_hz, self._n_step, self._notch_hz = rate_hz, step_samples, notch_hz
        self._weights = np.abs(gate.weights) / (gate.open_energy or 1.0)
        n_kept = self._steps(_FIT_WINDOWS_S[-1])
        self._unfiltered: deque[Floats] = deque(maxlen=n_kept)
        self._inputs: deque[Floats] = deque(maxlen=n_kept)
        self._outputs: deque[Floats] = deque(maxlen=n_kept)
        self._tests = [(test, self._steps(test.every_s)) for test in _TESTS if test.every_s < 1]
        self._fit_windows = [self._steps(window_s) for window_s in _FIT_WINDOWS_S]
        self._n_steps = self._n_fitted = self._n_settling = 0
        self._tone_hz, self._harmonics = 0.0, tuple(_HARMONICS)

    @property
    def is_settling(self) -> bool:
        """Hum has just come, gone or jumped, and the signal before that is not to be trusted."""
        return self._n_settling > 0

    def process(self, block: Floats, unfiltered: Floats, energy: float) -> Floats:
        """Map a filtered step (step_samples, n_channels) to the same without hum.

        ``energy`` is the last step's, where 1 opens the gate. It spares the search at rest.
        """
        self._unfiltered.append(unfiltered.copy())
        self._inputs.append(block)
        self._n_steps += 1
        self._n_settling -= self._n_settling > 0
        if self.mains_hz:
            block = self._cancel()
        self._outputs.append(block)
        if energy > _LEAST_ENERGY:
            if self.mains_hz and energy > 1:  # if it stops, the fit itself is the hum
                self._search(_TESTS[0])
            for test, n_every in self._tests:
                if self._n_steps % n_every == 0 and (energy > 1 or test is _TESTS[-1]):
                    self._search(test)
        return block

    def look_closely(self) -> None:
        """Search at once, since hum may be behind a change of gesture."""
        if not self.is_settling and any(self._search(test) for test in _TESTS):
            self._n_settling = self._steps(_SETTLING_S)

    def _steps(self, duration_s: float) -> int:
        return max(round(duration_s * self._rate_hz / self._n_step), 1)

    def _search(self, test: _Test) -> bool:
        """Look for hum in the newest output, and start the fit afresh if there is some."""
        n_steps = self._steps(test.window_s)
        if len(self._outputs) < n_steps or n_steps * self._n_step < _FEWEST_SAMPLES:
            return False
        window = self._detrended(self._outputs, n_steps)
        total = float(np.vecdot(window.T, window.T) @ self._weights) / len(window)
        if total < _LEAST_ENERGY:
            return False
        n_free = len(window) - _trend(len(window), self._rate_hz).shape[1]
        found = []
        for mains_hz in _MAINS_HZ:
            energies, n_terms = self._hum_energies(window, mains_hz)
            hum, is_longest = float(energies.sum()), test is _TESTS[-1]
            if hum < _LEAST_ENERGY or (hum < test.share * total and not is_longest):
                continue
            n_left = max(n_free - n_terms, 1)
            by_chance = 1 - n_left / n_free * _CHANCE ** (2 / n_left / min(window.shape[1], 3))
            may_ring = mains_hz == self._notch_hz and not self.mains_hz and not self._has_changed()
            if hum > max(test.share_at_notch if may_ring else test.share, by_chance) * total or (
                is_longest and not may_ring and self._has_line(window, mains_hz, energies)
            ):
                found.append((hum, mains_hz))
        if not found:
            return False
        hum, mains_hz = max(found)
        if mains_hz == self.mains_hz:
            there = self._hum_energies(self._detrended(self._inputs, n_steps), mains_hz)[0].sum()
            if hum < _JUMP * there:
                return False
            if there < 4 * _JUMP * hum:  # it has stopped
                mains_hz = 0.0
        if mains_hz != self.mains_hz:
            self.mains_hz = self._tone_hz = mains_hz
        self._harmonics, self._n_fitted = _HARMONICS, n_steps // 2
        self._outputs.clear()
        if test is not _TESTS[-1]:
            self._n_settling = self._steps(_SETTLING_S)
        return True

    def _has_changed(self) -> bool:
        """Whether the hum that the notches remove has come or gone within the longest window."""
        n_steps, blocks = self._steps(_FIT_WINDOWS_S[1]), list(self._unfiltered)
        sizes = []
        for part in (blocks[:n_steps], blocks):
            window = self._detrended(part, n_steps)
            hum = self._hum_energies(window, self._notch_hz, (1,))[0].sum()
            sizes.append((hum, np.square(window).mean(axis=0) @ self._weights))
        (low, _), (high, total) = sorted(sizes)
        return bool(high > max(_CHANGE * low, total / 2))  # a contraction has power there too

    def _detrended(self, blocks: Sequence[Floats], n_steps: int) -> Floats:
        window = _newest(blocks, n_steps)
        trend = _trend(len(window), self._rate_hz)
        return np.asarray(window - trend @ (trend.T @ window))

    def _hum_energies(
        self, window: Floats, tone_hz: float, harmonics: tuple[int, ...] = _HARMONICS[:5]
    ) -> tuple[Floats, int]:
        """Each channel's (n_channels,) in a detrended window, and how many terms were fitted."""
        tones = _tone_basis(len(window), self._rate_hz, tone_hz, harmonics)
        return np.square(tones.T @ window).sum(axis=0) * self._weights / len(window), tones.shape[1]

    def _has_line(self, window: Floats, mains_hz: float, energies: Floats) -> bool:
        parts = np.square(_bins_around(len(window), self._rate_hz, mains_hz).T @ window)
        power = parts.reshape(2, -1, window.shape[1]).sum(axis=0)
        line, beside = power[0], power[1:].mean(axis=0)
        is_line = line > _LINE_IN_HALF * beside
        if len(line) < _MANY_CHANNELS or is_line.mean() < 0.5:
            is_line = line > _LINE_IN_ONE * beside
        return bool(energies @ is_line > _LEAST_ENERGY)

    def _cancel(self) -> Floats:
        self._n_fitted += 1
        fitting = [n_steps for n_steps in self._fit_windows if n_steps <= self._n_fitted]
        n_steps = max(fitting, default=self._fit_windows[0])
        is_due = self._n_fitted % self._steps(_RETUNE_S) == 0
        if is_due or self._n_fitted == self._fit_windows[2]:
            self._retune(self._detrended(self._inputs, n_steps), may_drop=is_due)
        if not self.mains_hz:
            return self._inputs[-1]
        window = _newest(self._inputs, n_steps)
        is_ringing = self.mains_hz == self._notch_hz and self._n_fitted < 2 * len(self._inputs)
        ringing_hz = self._notch_hz if is_ringing else 0.0
        hum = _hum_estimator(
            len(window), self._n_step, self._rate_hz, self._tone_hz, self._harmonics, ringing_hz
        )
        return self._inputs[-1] - hum @ window

    def _retune(self, window: Floats, may_drop: bool) -> None:
        """Follow the frequency, fit only the harmonics that are there, and stop if none is."""
        n_samples, rate_hz = len(window), self._rate_hz
        hum = self._hum_energies(window, self._tone_hz, self._harmonics)[0]
        muscle = np.square(window).mean(axis=0) @ self._weights - hum.sum()
        n_padded = 2 ** math.ceil(math.log2(16 * rate_hz))
        spectrum = np.fft.fft(window[:, hum.argmax()] * np.hanning(n_samples), n_padded)
        power = np.square(np.abs(spectrum))
        tones_hz = np.outer(self.mains_hz + _OFFSETS_HZ, _HARMONICS)
        at_tones = power[np.rint(tones_hz * n_padded / rate_hz).astype(int) % n_padded]
        at_tones[at_tones < _PROMINENT * np.median(power[::16])] = 0
        best = int((at_tones @ np.power(_HARMONICS, -4.0)).argmax())
        present = tuple(k for k, found in zip(_HARMONICS, at_tones[best], strict=True) if found)
        is_plain = muscle < max(1.0, 0.1 * hum.sum())  # a contraction hides weak harmonics
        if present and (is_plain or muscle < hum.sum()):
            # Aliases that lie side by side beat, so estimates are averaged once there are some.
            pace = 1.0 if self._n_fitted < self._fit_windows[-1] else 0.3
            error_hz = self.mains_hz + float(_OFFSETS_HZ[best]) - self._tone_hz
            self._tone_hz += round(pace * error_hz / _TUNING_HZ) * _TUNING_HZ
        if may_drop and is_plain:
            self._harmonics = present
        if may_drop and (hum.sum() < _GONE_ENERGY or not self._harmonics):
            self.mains_hz = 0.0


def _newest(blocks: Sequence[Floats], n_steps: int) -> Floats:
    return np.concatenate(list(blocks)[-n_steps:])


@functools.lru_cache(maxsize=16)
def _trend(n_samples: int, rate_hz: float) -> Floats:
    """An orthonormal basis (n_samples, n_terms) of what changes as slowly as an envelope."""
    degree = min(1 + round(10 * n_samples / rate_hz), n_samples // 3)
    angles = np.arccos(np.linspace(-1, 1, n_samples))
    return np.asarray(np.linalg.qr(np.cos(np.outer(angles, range(degree + 1))))[0])


def _waves(n_samples: int, rate_hz: float, tones_hz: list[float], n_most: int) -> Floats:
    """(n_samples, 2 * n_tones): cosines and sines of the first tones that can be seen."""
    seen = [hz for hz in tones_hz if abs(math.remainder(hz, rate_hz)) >= _LOWEST_TONE_HZ]
    angles = np.outer(np.arange(n_samples), seen[: max(n_most, 1)]) * 2 * np.pi / rate_hz
    return np.hstack([np.cos(angles), np.sin(angles)])


@functools.lru_cache(maxsize=16)
def _tone_basis(
    n_samples: int, rate_hz: float, tone_hz: float, harmonics: tuple[int, ...]
) -> Floats:
    """An orthonormal basis (n_samples, n_terms) of the hum, at right angles to the trend."""
    waves = _waves(n_samples, rate_hz, [k * tone_hz for k in harmonics], n_samples // 10)
    trend = _trend(n_samples, rate_hz)
    basis, sizes, _ = np.linalg.svd(waves - trend @ (trend.T @ waves), full_matrices=False)
    return np.asarray(basis[:, sizes > 0.1 * sizes.max(initial=0)])


@functools.lru_cache(maxsize=4)
def _bins_around(n_samples: int, rate_hz: float, mains_hz: float) -> Floats:
    """(n_samples, 2 * n_bins): the waves of the mains, and then of the Fourier bins beside it."""
    bins_hz = [mains_hz + offset * rate_hz / n_samples for offset in (0, *_NEIGHBOUR_BINS)]
    angles = np.outer(np.arange(n_samples), bins_hz) * 2 * np.pi / rate_hz
    return np.hstack([np.cos(angles), np.sin(angles)])


@functools.lru_cache(maxsize=16)
def _hum_estimator(
    n_samples: int,
    n_newest: int,
    rate_hz: float,
    tone_hz: float,
    harmonics: tuple[int, ...],
    ringing_hz: float,
) -> Floats:
    """The matrix (n_newest, n_samples) from a window to the hum in its newest samples."""
    ramp, window_s = np.linspace(-1, 1, n_samples)[:, None], n_samples / rate_hz
    waves = _waves(n_samples, rate_hz, [k * tone_hz for k in harmonics], n_samples // 10)
    parts = [waves]
    if window_s > 0.075:  # the amplitude may drift, and the frequency be a little off
        parts.append(ramp * waves)
    if ringing_hz and window_s > 0.075:
        decay = np.exp(-np.pi * NOTCH_WIDTH_HZ * window_s * (ramp + 1) / 2)
        notches_hz = [k * ringing_hz for k in (1, 3, 2)]
        parts.append(decay * _waves(n_samples, rate_hz, notches_hz, n_samples // 20))
    terms, trend = np.hstack(parts), _trend(n_samples, rate_hz)
    fit = np.linalg.pinv(terms - trend @ (trend.T @ terms), rtol=0.003)
    return np.asarray(terms[-n_newest:] @ fit)
