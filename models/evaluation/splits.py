"""Divides recordings into a side to train on and a side to test on."""

import itertools
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from emgd.models.errors import ModelError
from emgd.models.labelled import IGNORE, Label, LabelledSignal
from emgd.models.recipes.training_set import check_alike, gesture_names
from emgd.models.repetitions import entity, gesture_labels, is_clip

SplitKind = Literal["repetition", "session", "subject"]

USUAL_FOLDS = 5

_OWN_REST_S = 3.0  # on either side of a repetition; longer rest is shared among the folds
_SHORTEST_SHARE_S = 2.0
_SHORTEST_PART_S = 0.4  # of a lone clip that is divided
_LEAD_IN_S = 5.0  # the default recipe weighs what the arm did in the last seconds
_LEAD_OUT_S = 1.0


class Trial(NamedTuple):
    """A stretch to test on. The signal around it lets filters settle and late events arrive."""

    signal: LabelledSignal
    span_s: tuple[float, float]

    @classmethod
    def whole(cls, signal: LabelledSignal) -> "Trial":
        return cls(signal, (0.0, signal.duration_s))

    def alone(self) -> LabelledSignal:
        """The stretch without its context."""
        return cut(self.signal, *self.span_s)


@dataclass(frozen=True)
class Fold:
    """One training, and its test. No sample of a trial's span is on the training side."""

    name: str
    wearer: str
    """Who is tested; empty if the files do not say."""
    train: Sequence[LabelledSignal]
    test: Sequence[Trial]
    divided: tuple[str, ...] = ()
    """Gestures whose two sides are parts of one clip, which flatters their scores."""


class SessionSignals(NamedTuple):
    name: str
    wearer: str
    signals: Sequence[LabelledSignal]


class _Piece(NamedTuple):
    fold: int
    signal: LabelledSignal
    from_s: float
    to_s: float


def given_split(train: Sequence[LabelledSignal], test: Sequence[LabelledSignal]) -> list[Fold]:
    """The one fold of recordings that the user has divided."""
    check_distinct([*train, *test])
    gesture_names(test)
    return [Fold("test files", "", train, [Trial.whole(signal) for signal in test])]


def split(
    signals: Sequence[LabelledSignal], kind: SplitKind, max_folds: int = USUAL_FOLDS
) -> list[Fold]:
    """Folds that test every repetition once.

    ``repetition`` trains within each session of each wearer, in at most ``max_folds`` folds;
    ``session`` leaves out each session of each wearer; ``subject`` leaves out each wearer.
    """
    check_distinct(signals)
    if kind == "subject":
        return _leave_one_out(signals, "sub", "")
    if kind == "session":
        wearers = _grouped(signals, "sub")
        return [fold for name, own in wearers.items() for fold in _leave_one_out(own, "ses", name)]
    return [
        fold
        for session in sessions(signals)
        for fold in split_repetitions(session.signals, max_folds, session.wearer, session.name)
    ]


def sessions(signals: Sequence[LabelledSignal]) -> list[SessionSignals]:
    """Recordings that belong together, by their names."""
    return [
        SessionSignals(f"{wearer} {session}".strip(), wearer, together)
        for wearer, own in _grouped(signals, "sub").items()
        for session, together in _grouped(own, "ses").items()
    ]


def split_repetitions(
    signals: Sequence[LabelledSignal], max_folds: int, wearer: str = "", title: str = ""
) -> list[Fold]:
    """Deal each gesture's repetitions to the folds in runs, so that neighbours stay together."""
    signals, divided = divide_clips(signals, 2, max_folds)
    counts = count_repetitions(signals)
    rarest = min(gesture_names(signals), key=counts.__getitem__)
    if counts[rarest] < 2:
        raise ModelError(
            f"{title + ': ' if title else ''}{rarest!r} has only one repetition, so none can be "
            "held out. Record at least two of each gesture"
        )
    n_folds = min(max_folds, counts[rarest])
    n_dealt: Counter[str] = Counter()
    pieces: list[_Piece] = []
    idle = [signal for signal in signals if not gesture_labels(signal)]
    for signal in signals:
        sides = []
        for label in gesture_labels(signal):
            sides.append(n_dealt[label.name] * n_folds // counts[label.name])
            n_dealt[label.name] += 1
        if sides or signal.duration_s >= n_folds * _SHORTEST_SHARE_S:
            pieces += _pieces(signal, sides, n_folds)
        elif len(idle) > 1:
            pieces.append(_Piece(idle.index(signal) % n_folds, signal, 0.0, signal.duration_s))
        else:  # the only rest there is, and too short to share: every fold trains on it
            pieces.append(_Piece(-1, signal, 0.0, signal.duration_s))

    return [
        Fold(f"{title} fold {tested + 1}".strip(), wearer, *_sides(pieces, tested), divided)
        for tested in range(n_folds)
    ]


def count_repetitions(signals: Sequence[LabelledSignal]) -> Counter[str]:
    return Counter(label.name for signal in signals for label in gesture_labels(signal))


def divide_clips(
    signals: Sequence[LabelledSignal], n_needed: int, n_most: int
) -> tuple[list[LabelledSignal], tuple[str, ...]]:
    """Cut the clips of gestures with fewer than ``n_needed`` repetitions, each in up to ``n_most``.

    A clip is a recording that one label fills. Also returns the gestures that were divided.
    """
    counts, parts, divided = count_repetitions(signals), [], set()
    for signal in signals:
        name = signal.labels[0].name if is_clip(signal) else IGNORE
        n_parts = min(n_most, int(signal.duration_s / _SHORTEST_PART_S))
        if name == IGNORE or counts[name] >= n_needed or n_parts < 2:
            parts.append(signal)
            continue
        divided.add(name)
        for span_s in itertools.pairwise(np.linspace(0, signal.duration_s, n_parts + 1).tolist()):
            parts.append(cut(signal, *span_s, as_context=True))
            parts[-1] = replace(parts[-1], labels=(Label(name, 0.0, parts[-1].duration_s),))
    return parts, tuple(sorted(divided))


def _grouped(
    signals: Sequence[LabelledSignal], key: Literal["sub", "ses"]
) -> dict[str, list[LabelledSignal]]:
    """Recordings by wearer or by session. Those whose names do not say are under ""."""
    groups = defaultdict(list)
    for signal in signals:
        groups[entity(signal, key)].append(signal)
    return dict(sorted(groups.items()))


def cut(
    signal: LabelledSignal, from_s: float, to_s: float, *, as_context: bool = False
) -> LabelledSignal:
    """A stretch of a recording, with its part of the gaps and labels.

    A repetition goes to the stretch that holds its middle; context keeps the ends of others too.
    """
    rate_hz = signal.rate_hz
    first, stop = round(from_s * rate_hz), min(round(to_s * rate_hz), len(signal.samples))

    def clipped(onset_s: float, duration_s: float, keeps_ends: bool) -> list[tuple[float, float]]:
        begin_s, end_s = max(onset_s, first / rate_hz), min(onset_s + duration_s, stop / rate_hz)
        is_kept = from_s <= onset_s + duration_s / 2 < to_s or (keeps_ends and begin_s < end_s)
        return [(begin_s - first / rate_hz, max(end_s - begin_s, 0.0))] if is_kept else []

    labels = tuple(
        Label(name, *kept)
        for name, onset_s, duration_s in signal.labels
        for kept in clipped(onset_s, duration_s, as_context or name == IGNORE)
    )
    gaps = tuple(kept for gap in signal.gaps for kept in clipped(*gap, True))
    return replace(signal, samples=signal.samples[first:stop], labels=labels, gaps=gaps, locks=())


def _sides(pieces: list[_Piece], tested: int) -> tuple[list[LabelledSignal], list[Trial]]:
    """Join neighbouring pieces that fall on one side, and cut them out."""
    train, test = [], []
    runs = itertools.groupby(pieces, lambda piece: (piece.fold == tested, piece.signal))
    for (is_test, signal), run in runs:
        together = list(run)
        from_s, to_s = together[0].from_s, together[-1].to_s
        if is_test:
            lead_s = max(from_s - round(_LEAD_IN_S * signal.rate_hz) / signal.rate_hz, 0.0)
            context = cut(signal, lead_s, to_s + _LEAD_OUT_S, as_context=True)
            test.append(Trial(context, (from_s - lead_s, to_s - lead_s)))
        else:
            train.append(cut(signal, from_s, to_s))
    return train, test


def _pieces(signal: LabelledSignal, sides: list[int], n_folds: int) -> list[_Piece]:
    """Cover a recording with pieces, given the fold of each repetition."""
    labels = gesture_labels(signal)
    for before, after in itertools.pairwise(labels):
        if before.end_s - after.onset_s > min(before.duration_s, after.duration_s) / 2:
            raise ModelError(
                f"{signal.name}: {before.name!r} and {after.name!r} overlap at {after.onset_s:.1f} "
                "s, so they cannot be told apart. Give each repetition a time of its own"
            )
    rest_from_s = [0.0, *(label.end_s for label in labels)]
    rest_to_s = [*(label.onset_s for label in labels), signal.duration_s]
    starts: list[tuple[float, int]] = []
    for index, (from_s, to_s) in enumerate(zip(rest_from_s, rest_to_s, strict=True)):
        is_first, is_last = index == 0, index == len(labels)
        spare_from_s = from_s if is_first else from_s + _OWN_REST_S
        spare_to_s = to_s if is_last else to_s - _OWN_REST_S
        next_from_s = from_s if is_first else (from_s + to_s) / 2
        if spare_to_s - spare_from_s >= n_folds * _SHORTEST_SHARE_S:
            for span_s in itertools.pairwise(
                _activities_s(signal, spare_from_s, spare_to_s, n_folds)
            ):
                shares_s = np.linspace(*span_s, n_folds, endpoint=False)
                starts += zip(shares_s.tolist(), range(n_folds), strict=True)
            next_from_s = spare_to_s
        if not is_last:
            starts.append((next_from_s, sides[index]))
    edges_s = [round(at_s * signal.rate_hz) / signal.rate_hz for at_s, _ in starts]
    spans_s = itertools.pairwise([*edges_s, signal.duration_s])
    return [_Piece(side, signal, *span) for (_, side), span in zip(starts, spans_s, strict=True)]


def _activities_s(signal: LabelledSignal, from_s: float, to_s: float, n_folds: int) -> list[float]:
    """Edges that part a long rest at each ``ignore`` label, so that all folds get some of each."""
    edges_s, shortest_s = [from_s], n_folds * _SHORTEST_SHARE_S
    for onset_s in sorted(label.onset_s for label in signal.labels if label.name == IGNORE):
        if edges_s[-1] + shortest_s <= onset_s <= to_s - shortest_s:
            edges_s.append(onset_s)
    return [*edges_s, to_s]


def _leave_one_out(
    signals: Sequence[LabelledSignal], key: Literal["sub", "ses"], wearer: str
) -> list[Fold]:
    groups = _grouped(signals, key)
    kind = "subject" if key == "sub" else "session"
    if "" in groups:
        raise ModelError(
            f"a split by {kind} reads the {kind} from file names, and {groups[''][0].name} has "
            "none. Name the files like sub-01_ses-2.edf, or split by repetition"
        )
    if len(groups) < 2:
        raise ModelError(
            f"a split by {kind} needs two {kind}s or more, but {wearer or 'every file'} has only "
            f"{next(iter(groups))}. Add recordings of another, or split by repetition"
        )
    return [
        Fold(
            f"{wearer} {name}".strip(),
            name if key == "sub" else wearer,
            [signal for signal in signals if signal not in tested],
            [Trial.whole(signal) for signal in tested],
        )
        for name, tested in groups.items()
    ]


def check_distinct(signals: Sequence[LabelledSignal]) -> None:
    """Refuse recordings that do not go together, or of which one could be on both sides."""
    check_alike(signals)
    seen: dict[tuple[int, int], LabelledSignal] = {}
    for signal in signals:
        fingerprint = len(signal.samples), zlib.crc32(np.ascontiguousarray(signal.samples).data)
        if fingerprint in seen and np.array_equal(seen[fingerprint].samples, signal.samples):
            raise ModelError(
                f"{signal.name} holds the same samples as {seen[fingerprint].name}, so the test "
                "would have been seen in training. Give each recording once"
            )
        seen[fingerprint] = signal
