"""The default rule: follows each gesture from its onset, through its hold, to its release."""

import math

import msgspec
import numpy as np

from emgd.models.labelled import Floats
from emgd.models.recipes.decision import REST, Decision
from emgd.models.recipes.default.advice import Adviser
from emgd.models.recipes.default.classifiers import Forest, Network, Prototypes
from emgd.models.recipes.default.detector import Detector, Observation
from emgd.models.recipes.default.effort import Dynamics, EffortMeter
from emgd.models.recipes.default.features import (
    EnvelopePattern,
    Pattern,
    Window,
    present_levels,
)
from emgd.models.recipes.default.following import GainFollower, RestFollower
from emgd.models.recipes.default.rings import Rings
from emgd.models.recipes.default.states import (
    REST_STATE,
    Examples,
    count_states,
    membership,
)
from emgd.models.signal.segmenter import Flags

_SETTLING_S = 0.2  # after a start or a gap, while the filters settle and the window fills
_STRENGTH_S = 0.1  # the smoothing of strength

# Weights of the classifiers' log likelihoods. They sum to under 1, as successive windows overlap.
_FOREST_WEIGHT, _NETWORK_WEIGHT = 0.33, 0.32
_ENVELOPE_GAIN = 1.3  # on both, since an envelope's steps overlap less
_LEAST_PROBABILITY = 2e-3  # no single step may rule a state out
_SURE = 0.9  # a network this sure that nothing changes needs no second opinion
_REUSE_S = 0.075  # and its answer stands for this long, unless the levels change
_STEADY_LEVELS = 0.2  # by more than this mean square of log power


class DefaultRule(msgspec.Struct, frozen=True, eq=False, tag="default"):
    pattern: Pattern
    forest: Forest
    network: Network
    prototypes: Prototypes
    dynamics: Dynamics
    rings: Rings
    memory: Examples
    """A part of the training examples, to adapt from."""
    turn: float
    """The recipe's setting, to adapt with."""

    def __post_init__(self) -> None:
        """A file may hold anything, and a trial run visits only a few nodes and gestures."""
        n_gestures, n_channels = len(self.dynamics.rises), self.dynamics.means.shape[1]
        self.memory.check(n_gestures)
        inputs = self.pattern.inputs(self.memory.patterns[0])
        self.forest.check(inputs.size, count_states(n_gestures))
        if self.network.probabilities(inputs).shape != (count_states(n_gestures),):
            raise ValueError("its network does not fit its gestures")
        if len(self.prototypes.prototypes) != n_gestures:
            raise ValueError("its prototypes do not fit its gestures")
        if not all(0 <= first < stop - 2 <= n_channels - 2 for first, stop in self.rings):
            raise ValueError("its rings do not fit its channels")

    def start(self, caution: float, adaptive: bool) -> "DefaultDecider":
        return DefaultDecider(self, caution, adaptive)


class DefaultDecider:
    def __init__(self, rule: DefaultRule, caution: float, adaptive: bool) -> None:
        pattern, dynamics, n_gestures = rule.pattern, rule.dynamics, len(rule.dynamics.rises)
        is_envelope = isinstance(pattern, EnvelopePattern)
        self._rule, self._adaptive = rule, adaptive
        self._detector = Detector(dynamics, caution, is_envelope)
        self._adviser = Adviser(dynamics, rule.rings)
        self._gains = GainFollower(dynamics.means, dynamics.step_s)
        self._rest = None
        if adaptive and isinstance(pattern, EnvelopePattern):
            self._rest = RestFollower(pattern, dynamics.step_s)
        gain = _ENVELOPE_GAIN if is_envelope else 1.0
        self._forest_weight, self._network_weight = gain * _FOREST_WEIGHT, gain * _NETWORK_WEIGHT
        self._membership = membership(n_gestures)
        self._amplitudes: list[float] = dynamics.amplitudes.tolist()
        self.restart()

    def restart(self) -> None:
        self._meter = EffortMeter(self._rule.dynamics)
        self._detector.restart()
        self._adviser.restart()
        self._gains.discard()
        self._n_steps, self._amplitude = 0, self._amplitudes[0]
        self._sure: Observation | None = None

    def step(self, block: Floats, is_open: Flags, may_learn: bool) -> Decision:
        detector, meter, step_s = self._detector, self._meter, self._rule.dynamics.step_s
        may_learn &= self._adaptive
        corrected = self._rest.corrected(block) if self._rest else block
        if self._n_steps == 0:
            self._window = Window(self._rule.pattern, corrected)
        self._window.push(corrected)
        self._n_steps += 1
        meter.step(self._window.powers)
        smoothing_s = _STRENGTH_S
        if meter.amplitude < self._amplitude:  # it must not sag in a dip that the hold outlasts
            smoothing_s += 2 * detector.hangover_s
        self._amplitude += min(step_s / smoothing_s, 1) * (meter.amplitude - self._amplitude)
        held, is_at_rest = detector.gesture, not is_open[-1]
        if is_at_rest or (self._n_steps - 0.5) * step_s < _SETTLING_S:
            detector.rest()
            self._gains.finish()
            self._sure = None
        else:
            if not held or self._sure is None or self._may_have_changed():
                seen = self._observe()
                is_sure = held and seen.log_distances is None
                self._sure = seen if is_sure else None
            else:
                seen = self._sure
            detector.effort_offset = self._gains.mean_offset
            is_placed = not self._adviser.is_misplaced
            detector.step(seen, meter, may_start=is_placed, may_learn=may_learn and is_placed)
            is_at_rest = seen.log_likelihoods.argmax() == REST_STATE
            self._follow_gains(held, may_learn)
        if self._rest and may_learn and is_at_rest and not detector.gesture:
            self._rest.learn(block)
        self._adviser.step(meter, self._window.powers, bool(detector.gesture))
        if not detector.gesture:
            return REST._replace(advice=self._adviser.advice) if self._adviser.advice else REST
        rest, full = self._amplitudes[0], self._amplitudes[detector.gesture]
        return Decision(
            detector.gesture,
            detector.confidence,
            strength=min(max((self._amplitude - rest) / (full - rest), 0.0), 1.0),
            age_samples=round(detector.age_s / step_s + 1) * len(block),
            advice=self._adviser.advice,
        )

    def _may_have_changed(self) -> bool:
        if (self._n_steps - self._observed_at - 0.5) * self._rule.dynamics.step_s > _REUSE_S:
            return True
        change = self._meter.levels - self._observed_levels
        return bool(change @ change > _STEADY_LEVELS * len(change))

    def _observe(self) -> Observation:
        rule, pattern = self._rule, self._window.pattern()
        self._observed_at, self._observed_levels = self._n_steps, self._meter.levels
        self._levels = present_levels(rule.pattern, pattern).copy()
        pattern[: rule.pattern.n_level_rows] -= self._gains.offsets
        inputs = rule.pattern.inputs(pattern)
        probabilities = rule.network.probabilities(inputs)
        shares: list[float] = (probabilities @ self._membership).tolist()
        entropy = -sum(share * math.log(share + 1e-4) for share in shares)
        by_network = np.log(probabilities + _LEAST_PROBABILITY)
        if shares[self._detector.gesture] > _SURE:
            weight = self._network_weight + self._forest_weight
            return Observation(weight * by_network, entropy, None)
        by_forest = np.log(rule.forest.probabilities(inputs) + _LEAST_PROBABILITY)
        distances = rule.prototypes.distances(pattern[rule.pattern.n_context_rows :].ravel())
        by_all = self._network_weight * by_network + self._forest_weight * by_forest
        return Observation(by_all, entropy, np.log(np.maximum(distances, 0.1)).tolist())

    def _follow_gains(self, held: int, may_learn: bool) -> None:
        """Only from a gesture that came from a calm arm, with a sound signal."""
        detector, gains = self._detector, self._gains
        if not may_learn:
            gains.discard()
        elif detector.gesture != held:
            gains.begin(detector.gesture if detector.is_calm else 0)
        elif held:
            gains.step(self._levels, detector.confidence)
