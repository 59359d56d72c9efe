"""Turns the classifiers' wavering answers into one start and one end for each gesture."""

import math
from typing import NamedTuple

import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.default.effort import Dynamics, EffortMeter
from emgd.models.recipes.default.features import STEP_S
from emgd.models.recipes.default.following import DistanceFollower
from emgd.models.recipes.default.states import REST_STATE, StateFilter, other_state

# Evidence is in nats. Each 25 ms adds -log(1 - belief), less the drift and the doubts.
_MOST_GAIN = 10.7
_DRIFT, _SWITCH_DRIFT = 0.96, 1.3  # over log 2, so that an even split starts nothing
_CAUTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
_BY_CAUTION = (
    (0.0, 1.5, 3.7, 6.0, 10.0),  # the evidence that starts a brief gesture
    (0.0, 1.5, 3.7, 8.0, 18.0),  # a held one
    (0.0, 0.0, 0.0, 0.12, 0.17),  # how long a brief gesture must have been the likeliest, in s
    (0.0, 0.0, 0.0, 0.3, 0.48),  # a held one; waiting costs fewer gestures than more evidence
    (0.6, 0.85, 1.0, 1.0, 1.0),  # the weight of the doubts
)
_BRIEF_TO_HELD_S = (1.0, 1.75)  # the length of a usual repetition in training
_SWITCH_SHARE = 0.13  # of a brief gesture's evidence, for the one gesture of a one-channel switch
# More evidence is needed to replace a gesture, and with one channel, whose gestures differ only
# in the level that they reach.
_CHANGE, _ONE_CHANNEL = 13.0, 5.3

# The doubts. Each is a weight times the excess over a limit. Efforts are in log power.
_NEAR, _RAW_FAR_WEIGHT, _ENVELOPE_FAR_WEIGHT = -0.28, 7.7, 1.65  # log distance to the prototypes
_DISTANCE_S = 0.125  # its smoothing
_UNSURE_WEIGHT = 1.3  # the network's entropy
_RISE_SHARE, _SLOW_WEIGHT = 0.35, 6.7  # of the trained rise of effort over the background
_FAINT, _FAINT_WEIGHT = 0.1, 3.45  # under the trained effort
_TENSE, _TENSE_WEIGHT = 0.17, 1.0  # of the background over rest
_RESTLESS, _RESTLESS_WEIGHT, _UNREST_S = 0.68, 9.7, 0.75  # the network's mean entropy of late
_HELD_CONTEXT_WEIGHT = 0.36  # on the last four, if gestures are held
_CALM_DOUBT = 1.3  # with less from those four, an attempt is learned from
_DISTANCE_LENIENCY, _ENTROPY_LENIENCY = 2.1, 1.77  # on the limits, for today's excess distance

# A gesture ends once one of three things has lasted for its time and the hangover.
_QUIET_BELIEF, _QUIET_S = 0.975, 0.03  # in no gesture
_DISBELIEF, _DISBELIEVED_S = 0.02, 0.54  # in the gesture, when something unknown took over
_RELAXED_SHARE, _RELAXED_S = 0.26, 0.06  # of the amplitude's recent peak over rest
_RELAXED_RATIO = 0.5  # and of the whole peak, since a faint hold wavers about rest's amplitude
_PEAK_S = (0.08, 0.4)  # how fast that peak rises, and falls
_DIPS, _LONGEST_HANGOVER_S = 1.5, 1.2  # the hangover bridges the dips that training showed
_SHORTEST_DIP_S = 0.16  # with several channels, the state filter bridges shorter ones itself

_STEADY_BELIEF, _LONGEST_ONSET_S = 0.98, 1.0  # for the time at which a gesture began to show


class Observation(NamedTuple):
    """What the classifiers make of one step."""

    log_likelihoods: Floats
    """(n_states,)"""
    entropy: float
    """Of the network's answer, over the gestures and none, in nats."""
    log_distances: list[float] | None
    """To each gesture's prototypes. None if the network is sure that nothing changes."""


class Detector:
    """Starts a gesture by a CUSUM test, whose drift grows with each reason for doubt."""

    def __init__(self, dynamics: Dynamics, caution: float, is_envelope: bool) -> None:
        n_gestures, n_channels = len(dynamics.rises), dynamics.means.shape[1]
        self._step_s, self._other_state = dynamics.step_s, other_state(n_gestures)
        self._filter = StateFilter(n_gestures, dynamics.step_s)
        self._distances = DistanceFollower(n_gestures, dynamics.step_s)
        self._rest_amplitude = float(dynamics.amplitudes[0])
        self._efforts: list[float] = dynamics.efforts.tolist()
        self._rises = [0.0, *dynamics.rises.tolist()]
        dips_s = dynamics.dips_s * (dynamics.dips_s > _SHORTEST_DIP_S * (n_channels > 1))
        self._hangovers_s: list[float] = [
            0.0,
            *np.minimum(_DIPS * dips_s, _LONGEST_HANGOVER_S).tolist(),
        ]
        brief, held, brief_s, held_s, self._doubt_weight = (
            float(np.interp(caution, _CAUTIONS, values)) for values in _BY_CAUTION
        )
        # A brief gesture must be decided at once, and a held one can be waited for.
        patience = float(np.interp(dynamics.duration_s, _BRIEF_TO_HELD_S, (0, 1)))
        self._threshold, self._drift = brief + patience * (held - brief), _DRIFT
        self._wait_s = brief_s + patience * (held_s - brief_s)
        self._context_weight = 1 - patience * (1 - _HELD_CONTEXT_WEIGHT)
        if n_gestures == n_channels == 1:  # any contraction is the gesture
            self._threshold, self._wait_s = _SWITCH_SHARE * brief, brief_s
            self._drift, self._doubt_weight = _SWITCH_DRIFT, 0.0
        elif n_channels == 1:
            self._threshold += _ONE_CHANNEL * min(2 * caution, 1)
            self._wait_s = max(self._wait_s, 1.5 * self._step_s)  # one slow step may be mid-rise
        self._far_weight = _ENVELOPE_FAR_WEIGHT if is_envelope else _RAW_FAR_WEIGHT
        # A few envelopes never tell gestures well apart, so their entropy says little of the arm.
        self._restless_weight = 0.0 if is_envelope else _RESTLESS_WEIGHT
        self._unrest = self._evidence = self._changing_s = self._candidate_s = 0.0
        self.effort_offset = 0.0
        """How much stronger than in training the gestures are known to come, in log power."""
        self.restart()

    def restart(self) -> None:
        self.gesture = 0
        """The one held; 0 for none."""
        self.confidence = 0.0
        self.age_s = 0.0
        """Since the held gesture began to show."""
        self.is_calm = True
        """Whether the newest candidate rose sharply from a calm arm."""
        self._peak = self._quiet_s = self._disbelieved_s = self._relaxed_s = 0.0
        self._distances.discard()
        self._forget(REST_STATE)

    @property
    def hangover_s(self) -> float:
        """How long the held gesture outlasts its muscles."""
        return self._hangovers_s[self.gesture]

    def rest(self) -> None:
        """Take a step in which the gate is closed."""
        self._forget(REST_STATE)
        self._distances.follow(0, entropy=0.0)
        self._pass_time(entropy=0.0)
        self._quiet_s += self._step_s
        if self.gesture and self._quiet_s > self.hangover_s:
            self._end()

    def step(self, seen: Observation, meter: EffortMeter, may_start: bool, may_learn: bool) -> None:
        self._pass_time(seen.entropy)
        beliefs = self._filter.step(seen.log_likelihoods)
        self._gather_evidence(beliefs, seen, meter)
        if not may_learn:
            self._distances.discard()
        needed = self._threshold + _CHANGE * bool(self.gesture)
        if self._has_ended(beliefs, meter.amplitude):
            self._end()
        elif self._evidence > needed and self._candidate_s >= self._wait_s and may_start:
            self.gesture, self.age_s = self._candidate, self._changing_s
            self._peak, self._evidence, self._changing_s = meter.amplitude, 0.0, 0.0
            self._quiet_s = self._disbelieved_s = self._relaxed_s = 0.0
        self.confidence = beliefs[self.gesture]

    def _pass_time(self, entropy: float) -> None:
        self.age_s += self._step_s
        self._candidate_s += self._step_s
        self._unrest += min(self._step_s / _UNREST_S, 1) * (entropy - self._unrest)

    def _forget(self, state: int) -> None:
        self._filter.reset(state)
        self._candidate, self._candidate_s = 0, 0.0
        self._evidence = self._changing_s = self._distance_sum = self._distance_count = 0.0

    def _end(self) -> None:
        self.gesture, self._evidence = 0, 0.0

    def _gather_evidence(self, beliefs: list[float], seen: Observation, meter: EffortMeter) -> None:
        best, log_distances = beliefs.index(max(beliefs)), seen.log_distances
        self._distances.follow(best, seen.entropy)
        if log_distances is None or 0 != best == self.gesture:
            self._distance_sum = self._distance_count = 0.0
        else:
            likeliest = beliefs.index(max(beliefs[1:]), 1)
            kept = 1 - min(self._step_s / _DISTANCE_S, 1)
            self._distance_sum = kept * self._distance_sum + log_distances[likeliest - 1]
            self._distance_count = kept * self._distance_count + 1
        if log_distances is None or beliefs[self.gesture] > _STEADY_BELIEF:
            self._changing_s = 0.0
        else:
            self._changing_s = min(self._changing_s + self._step_s, _LONGEST_ONSET_S)
        if best != self._candidate:
            self._candidate, self._candidate_s, self._evidence = best, 0.0, 0.0
        if best in (0, self.gesture) or log_distances is None:
            self._evidence = 0.0
            return
        context = self._doubt_of_context(best, meter)
        self.is_calm = context < _CALM_DOUBT
        self._distances.note(log_distances[best - 1], self.is_calm)
        doubt = self._doubt_weight * (context + self._doubt_of_pattern(seen.entropy))
        gain = min(-math.log(max(1 - beliefs[best], 1e-12)), _MOST_GAIN) - self._drift - doubt
        self._evidence = max(self._evidence + gain * self._step_s / STEP_S, 0.0)

    def _doubt_of_pattern(self, entropy: float) -> float:
        """How much speaks against this being a trained gesture."""
        excess = self._distances.excess
        far = self._distance_sum / self._distance_count - _NEAR - _DISTANCE_LENIENCY * excess
        unsure = entropy - _ENTROPY_LENIENCY * excess
        return self._far_weight * max(far, 0) + _UNSURE_WEIGHT * max(unsure, 0)

    def _doubt_of_context(self, gesture: int, meter: EffortMeter) -> float:
        """How much speaks against its being meant: a gesture leaps out of a calm arm."""
        slow = _RISE_SHARE * self._rises[gesture] - (meter.effort - meter.background)
        faint = self._efforts[gesture] + self.effort_offset - _FAINT - meter.effort
        tense = meter.background - self._efforts[0] - _TENSE
        restless = self._unrest - _RESTLESS - _ENTROPY_LENIENCY * self._distances.excess
        return self._context_weight * (
            _SLOW_WEIGHT * max(slow, 0)
            + _FAINT_WEIGHT * max(faint, 0)
            + _TENSE_WEIGHT * max(tense, 0)
            + self._restless_weight * max(restless, 0)
        )

    def _has_ended(self, beliefs: list[float], amplitude: float) -> bool:
        if not self.gesture:
            return False
        step_s, rest = self._step_s, self._rest_amplitude
        self._peak += min(step_s / _PEAK_S[amplitude < self._peak], 1) * (amplitude - self._peak)
        limit = min(rest + _RELAXED_SHARE * (self._peak - rest), _RELAXED_RATIO * self._peak)
        self._relaxed_s = self._relaxed_s + step_s if amplitude < limit else 0.0
        self._quiet_s = self._quiet_s + step_s if beliefs[0] > _QUIET_BELIEF else 0.0
        is_disbelieved = beliefs[self.gesture] < _DISBELIEF
        self._disbelieved_s = self._disbelieved_s + step_s if is_disbelieved else 0.0
        hangover_s = self.hangover_s
        if self._relaxed_s > _RELAXED_S + hangover_s:
            self._forget(self._other_state)  # or what is left of it would start it again
            return True
        return max(self._quiet_s - _QUIET_S, self._disbelieved_s - _DISBELIEVED_S) > hangover_s
