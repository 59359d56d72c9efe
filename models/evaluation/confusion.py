"""Which gesture was taken for which."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np


class Prediction(NamedTuple):
    """What was performed, and what was recognized: None if nothing was."""

    performed: str
    recognized: str | None


def percent(part: float, whole: float) -> float | None:
    """None where there is nothing to take a share of."""
    return 100 * part / whole if whole else None


class Confusion(msgspec.Struct, frozen=True):
    """A confusion matrix of counts. Its figures are in percent."""

    gestures: tuple[str, ...]
    counts: list[list[int]]
    """A row for each gesture performed; a column for each recognized, and a last for missed."""

    @classmethod
    def of(cls, answers: Iterable[Prediction], gestures: Sequence[str]) -> "Confusion":
        place = {name: index for index, name in enumerate((*gestures, None))}
        counts = [[0] * len(place) for _ in gestures]
        for performed, recognized in answers:
            counts[place[performed]][place[recognized]] += 1
        return cls(tuple(gestures), counts)

    @classmethod
    def pooled(cls, parts: Sequence["Confusion"]) -> "Confusion":
        """The sum of matrices, which may each know other gestures."""
        gestures = sorted({name for part in parts for name in part.gestures})
        counts = np.zeros((len(gestures), len(gestures) + 1), int)
        for part in parts:
            rows = [gestures.index(name) for name in part.gestures]
            counts[np.ix_(rows, [*rows, len(gestures)])] += part.counts
        return cls(tuple(gestures), counts.tolist())

    def sorted_by(self, key: Callable[[str], Any]) -> "Confusion":
        """The same counts, with the gestures in another order."""
        gestures = sorted(self.gestures, key=key)
        rows = [self.gestures.index(name) for name in gestures]
        counts = [[self.counts[row][column] for column in (*rows, -1)] for row in rows]
        return Confusion(tuple(gestures), counts)

    @property
    def total(self) -> int:
        return sum(map(sum, self.counts))

    @property
    def accuracy(self) -> float:
        return percent(sum(row[i] for i, row in enumerate(self.counts)), self.total) or 0.0

    @property
    def recall(self) -> dict[str, float | None]:
        """How often each gesture was recognized when it was performed."""
        return {
            name: percent(self.counts[i][i], sum(self.counts[i]))
            for i, name in enumerate(self.gestures)
        }

    @property
    def precision(self) -> dict[str, float | None]:
        """How often each gesture was performed when it was recognized."""
        return {
            name: percent(self.counts[i][i], sum(row[i] for row in self.counts))
            for i, name in enumerate(self.gestures)
        }
