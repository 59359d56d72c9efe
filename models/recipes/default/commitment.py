"""Turns a classifier's wavering answers into one start and one end for each gesture."""

import math
from collections.abc import Callable

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.default.states import REST_STATE, count_states, membership, transitions

# What caution sets, from quickest to most careful.
_CAUTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
_DOUBT = (0.7, 1.4, 2.0, 2.5, 3.0)  # a belief over 1 - exp(-doubt) adds evidence; less removes it
_START_EVIDENCE = (0.0, 0.3, 0.8, 6.0, 20.0)
_STRANGEST = (3.0, 2.0, 1.6, 1.4, 1.2)

_TEMPERING = 0.6  # successive windows overlap, so each counts for only part of an observation
_RARITY = 0.35  # how far a state is forgiven for having had few examples
_LEAST_PROBABILITY = 1e-3  # no single step may rule a state out
_SUREST = 0.999
_ONE_CHANNEL_EVIDENCE = 12.0  # its gestures differ in level, which shows only as it levels out
_CHANGE_EVIDENCE = 14.0  # on top of that for a start, to replace a gesture that is held
_LET_GO_BELIEF = 0.95
_LET_GO_STEPS = 3
_DISBELIEF, _DISBELIEF_STEPS = 0.02, 24  # a gesture that gave way to something unknown is let go
_STRANGENESS_MEMORY = 0.8


class Commitment:
    """A forward filter over the states, and the evidence that each gesture has gathered from it."""

    def __init__(self, state_shares: Floats, caution: float, n_channels: int) -> None:
        """``state_shares`` (n_states,) are those of the classifier's training examples."""
        n_gestures = len(state_shares) // 2 - 1
        self._transitions = transitions(n_gestures)
        self._membership = membership(n_gestures)
        self._rarity = state_shares ** (-_RARITY * _TEMPERING)
        self._doubt, self._start_evidence, self._strangest = (
            float(np.interp(caution, _CAUTIONS, values))
            for values in (_DOUBT, _START_EVIDENCE, np.log(_STRANGEST))
        )
        if n_channels == 1:
            self._start_evidence += _ONE_CHANNEL_EVIDENCE * min(2 * caution, 1)
        self._at_rest = np.eye(count_states(n_gestures))[REST_STATE]
        self.reset()

    def reset(self) -> None:
        """The muscles are quiet."""
        self.gesture = 0
        """The one held; 0 for none."""
        self.confidence = 0.0
        self.age_steps = 0
        """Since the held gesture began to show."""
        self._belief = self._at_rest
        self._candidate = 0
        self._evidence = 0.0
        self._n_letting_go = self._n_disbelieved = self._n_changing = 0
        self._strangeness_sum = self._strangeness_weight = 0.0

    def step(self, probabilities: Floats, strangeness: Callable[[int], float]) -> None:
        """Take the classifier's (n_states,), and a way to ask how unlike a gesture this is."""
        likelihood = (probabilities + _LEAST_PROBABILITY) ** _TEMPERING * self._rarity
        belief = (self._belief @ self._transitions) * likelihood
        self._belief = belief / belief.sum()
        beliefs: list[float] = (self._belief @ self._membership).tolist()
        shown: list[float] = (probabilities @ self._membership).tolist()

        is_unchanged = shown[0] + (shown[self.gesture] if self.gesture else 0) > 0.5
        self._n_changing = 0 if is_unchanged and not self._evidence else self._n_changing + 1
        likeliest = shown.index(max(shown[1:]), 1)
        if self.gesture and likeliest == self.gesture == beliefs.index(max(beliefs)):
            self._evidence = self._strangeness_sum = self._strangeness_weight = 0.0
        else:
            self._gather_evidence(beliefs, self._is_familiar(strangeness(likeliest)))
        self._n_letting_go = self._n_letting_go + 1 if beliefs[0] > _LET_GO_BELIEF else 0
        is_disbelieved = self.gesture and beliefs[self.gesture] < _DISBELIEF
        self._n_disbelieved = self._n_disbelieved + 1 if is_disbelieved else 0
        self.age_steps += 1
        if self._n_letting_go >= _LET_GO_STEPS or self._n_disbelieved >= _DISBELIEF_STEPS:
            self.gesture, self._evidence = 0, 0.0
        elif self._evidence > self._start_evidence + _CHANGE_EVIDENCE * bool(self.gesture):
            self.gesture, self.age_steps = self._candidate, self._n_changing
            self._evidence, self._n_changing = 0.0, 0
        self.confidence = beliefs[self.gesture]

    def _gather_evidence(self, beliefs: list[float], is_familiar: bool) -> None:
        best = beliefs.index(max(beliefs))
        if best != self._candidate:
            self._candidate, self._evidence = best, 0.0
        if best in (0, self.gesture) or not is_familiar:
            self._evidence = 0.0
        else:
            surprise = -math.log(1 - min(beliefs[best], _SUREST))
            self._evidence = max(self._evidence + surprise - self._doubt, 0.0)

    def _is_familiar(self, strangeness: float) -> bool:
        """Judged by a fading mean of the logarithm since something new began."""
        self._strangeness_sum *= _STRANGENESS_MEMORY
        self._strangeness_sum += math.log(max(strangeness, 0.1))
        self._strangeness_weight = self._strangeness_weight * _STRANGENESS_MEMORY + 1
        return self._strangeness_sum < self._strangest * self._strangeness_weight
