"""Learns the wake gesture's templates, its rivals and its threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from emgd.models.errors import ModelError
from emgd.models.labelled import Floats, LabelledSignal
from emgd.models.model import Model
from emgd.models.recipes.default.wake import FRAME_S, Framing, Templates, WakeGesture
from emgd.models.recipes.training_set import TrainingSet

_FLOOR = 0.1  # as a share of the gesture's peak amplitude
_ACTIVE = 0.3  # the share of the way from rest to the peak at which a repetition begins and ends
_BEFORE_S, _AFTER_S = 0.25, 0.2  # the quiet that a template includes
_LONGEST_S = 1.2  # of a held gesture, a template has this much
_MOST_TEMPLATES, _MOST_RIVALS, _MOST_NEAREST = 12, 40, 3
_FEWEST_TO_REFIT = 3  # with fewer repetitions, adapting keeps the old templates too
# The threshold is this many times the usual distance of one repetition from the others, but
# stays between these shares of the distance from rest.
_TOLERANCE, _SHARES_OF_REST = 1.28, (0.35, 0.8)
_SAFE_SEPARATION = 1.15


class Separation(NamedTuple):
    """How well a gesture would serve as the key."""

    ratio: float
    """The distance of the nearest other movement, over that of the gesture's own repetitions."""
    nearest: str
    """That movement's label."""


class _Track(NamedTuple):
    """An unbroken part of a recording."""

    power: Floats
    """(n_frames, n_channels)"""
    labels: list[tuple[str, int, int]]
    """(name, first frame, stop frame)"""

    def frames(self, framing: Framing) -> Floats:
        return framing.frame(self.power, np.concatenate([self.power[:1], self.power[:-1]]))


class WakeTraining:
    """Recordings as ``model`` filters them, from which any gesture can be learned as the key."""

    def __init__(
        self, model: Model, signals: Sequence[LabelledSignal], old: WakeGesture | None = None
    ) -> None:
        training = TrainingSet(signals, model.gestures, model.frontend)
        n_frame = model.step_samples * max(round(FRAME_S * model.rate_hz / model.step_samples), 1)
        self._names, self._old, self._frame_s = training.names, old, n_frame / model.rate_hz
        parts = []
        for signal in signals:
            filtered = training.filtered(signal, model.filter_sections)
            for first, stop in signal.unbroken_spans():
                if n_frames := (stop - first) // n_frame:
                    samples = filtered[first : first + n_frames * n_frame]
                    labels = []
                    for label in signal.labels:
                        span = (np.array([label.onset_s, label.end_s]) * signal.rate_hz) - first
                        begin, end = np.clip(span // n_frame, 0, n_frames).astype(int).tolist()
                        labels += [(label.name, begin, end)] if begin < end else []
                    parts.append((samples.reshape(n_frames, n_frame, -1), labels))
        baseline = np.zeros(len(model.frontend.channels))
        if model.frontend.kind == "envelope" and parts:
            baseline = np.percentile(np.concatenate([p.mean(axis=1) for p, _ in parts]), 2, axis=0)
        self._framing = old.framing if old else Framing(n_frame, baseline, 0.0)
        self._tracks = [_Track(self._framing.power(samples), labels) for samples, labels in parts]

    def fit(self, gesture: str) -> tuple[WakeGesture, Separation]:
        """With an old key, the recordings may hold few repetitions of it, or none."""
        old, framing = self._old, self._framing
        spans, rest, peak = self._repetitions(gesture)
        if not spans and not old:
            raise ModelError(
                f"{self._names}: there is almost no signal of {gesture!r}. Record it again, or "
                "give `wake` another gesture"
            )
        if not old or len(spans) >= _FEWEST_TO_REFIT:
            old, framing = None, replace(framing, floor=_FLOOR * peak)
        frames = [track.frames(framing) for track in self._tracks]
        own = [frames[track][first:stop] for track, first, stop in spans]
        quiet = np.percentile(np.concatenate(frames), 5, axis=0)
        n_channels = len(quiet)
        if old:
            templates = _packed([*own, *_unpacked(old.templates)][:_MOST_TEMPLATES], n_channels)
            wake = replace(old, templates=templates, n_nearest=1 if own else old.n_nearest)
        else:
            n_nearest = min(max((len(own) - 1) // 2, 1), _MOST_NEAREST)
            templates = _packed(own, n_channels)
            wake = WakeGesture(gesture, framing, 0.0, templates, templates, n_nearest, 0.0)
        if own:
            top = np.median([run.mean(axis=1).max() for run in own])
            low = min(np.log(rest + framing.floor), top - 0.5)  # clips may hold no rest
            level = float(low + _ACTIVE * (top - low))
            wake = replace(wake, active_level=min(level, old.active_level) if old else level)

        distances = [wake.templates.distances(part) for part in frames]
        others = self._nearest_others(wake, distances)
        n_rival = int(np.median(wake.templates.lengths))
        rivals = [frames[track][max(end + 1 - n_rival, 0) : end + 1] for *_, track, end in others]
        if old:
            rivals = [*rivals[: _MOST_RIVALS // 2], *_unpacked(old.rivals)]
        wake = replace(wake, rivals=_packed(rivals[:_MOST_RIVALS], n_channels))

        left_out = [
            wake.score(np.delete(distances[track][first : stop + 3], number, axis=1)).min()
            for number, (track, first, stop) in enumerate(spans if len(spans) > 1 else [])
        ]
        usual = float(np.percentile(np.nan_to_num(left_out or [0.0], posinf=1e9), 60))
        if not old:
            from_rest = np.median([np.linalg.norm(run - quiet, axis=1).mean() for run in own])
            least, most = from_rest * np.array(_SHARES_OF_REST)
            wake = replace(wake, threshold=float(np.clip(_TOLERANCE * usual, least, most)))
        nearest_score, nearest = others[0][:2] if others else (np.inf, "")
        return wake, Separation(nearest_score / (usual or wake.threshold or 1.0), nearest)

    def warning(self, wake: str, gestures: Sequence[str]) -> str | None:
        """A sentence if ``wake`` is too like another gesture or ``ignore``."""
        ratio, nearest = self.fit(wake)[1]
        if ratio >= _SAFE_SEPARATION:
            return None
        ratios = {name: self.fit(name)[1].ratio for name in gestures if name != wake}
        best = max(ratios, key=ratios.__getitem__)
        cure = (
            f"The best candidate is {best!r}: train with `wake={best!r}`"
            if ratios[best] > ratio
            else "It is still the best candidate: record it again, made sharply and alike each time"
        )
        return (
            f"the wake gesture {wake!r} is too like {nearest!r}, so the lock may turn by mistake "
            f"or fail to. {cure}"
        )

    def _repetitions(self, gesture: str) -> tuple[list[tuple[int, int, int]], float, float]:
        """Each template's (track, first frame, stop frame); and the amplitudes of rest and peak."""
        cues = [
            (number, first, stop)
            for number, track in enumerate(self._tracks)
            for name, first, stop in track.labels
            if name == gesture
        ]
        if not cues:
            return [], 0.0, 0.0
        cues = [
            cues[at] for at in np.unique(np.linspace(0, len(cues) - 1, _MOST_TEMPLATES).astype(int))
        ]
        levels = [np.sqrt(track.power).mean(axis=1) for track in self._tracks]
        rest = float(np.percentile(np.concatenate(levels), 10))
        n_before, n_after, n_longest = (
            max(round(seconds / self._frame_s), 1) for seconds in (_BEFORE_S, _AFTER_S, _LONGEST_S)
        )
        spans, peaks = [], []
        for track, first, stop in cues:
            level = levels[track]
            peaks.append(level[first:stop].max())
            is_active = level >= min(rest + _ACTIVE * (peaks[-1] - rest), peaks[-1])
            onset, offset = first + np.flatnonzero(is_active[first:stop])[[0, -1]]
            is_held = offset - onset > n_longest
            if is_held and is_active[max(onset - n_before, 0)]:
                # It follows another gesture at once, or its onset was not recorded.
                onset = (onset + offset - n_longest) // 2
                spans.append((track, onset, onset + n_longest))
            else:
                end = onset + n_longest if is_held else offset + 1 + n_after
                spans.append((track, max(onset - n_before, 0), min(end, len(level))))
        peak = float(np.median(peaks))
        return spans if peak > 0 else [], rest, peak

    def _nearest_others(
        self, wake: WakeGesture, distances: Sequence[Floats]
    ) -> list[tuple[float, str, int, int]]:
        """The best matches under other labels, as (score, label, track, last frame), best first."""
        n_frames, found = int(np.median(wake.templates.lengths)), []
        for number, (track, apart) in enumerate(zip(self._tracks, distances, strict=True)):
            scores = wake.score(apart)
            for name, first, stop in track.labels:
                if name == wake.gesture:  # the muscles may outlast their cue
                    scores[first : stop + n_frames] = np.inf
            for name, first, stop in track.labels:
                during = scores[first : stop + n_frames // 2]
                for _ in range(max(min(len(during) // (2 * n_frames), _MOST_RIVALS), 1)):
                    if np.isfinite(during[at := int(during.argmin())]):
                        found.append((float(during[at]), name, number, first + at))
                        during[max(at - n_frames, 0) : at + n_frames] = np.inf
        return sorted(found)


def _packed(runs: Sequence[Floats], n_channels: int) -> Templates:
    lengths = np.array([len(run) for run in runs], dtype=np.int64)
    frames = np.zeros((len(runs), lengths.max(initial=1), n_channels))
    for padded, run in zip(frames, runs, strict=True):
        padded[: len(run)] = run
    return Templates(frames, lengths)


def _unpacked(templates: Templates) -> list[Floats]:
    return [run[:n] for run, n in zip(templates.frames, templates.lengths, strict=True)]
