"""The lock: while it is on, nothing starts."""

import math

from emgd.models.errors import ModelError
from emgd.models.recipes.decision import Decision

_QUIET_S = 0.1  # with the gate closed for this long, no contraction is under way
# A busy arm or a noisy sensor may keep the gate open. A contraction is then over once the decider
# has seen no gesture for this long, and the energy has changed by this factor.
_UNDECIDED_S, _ENERGY_FACTOR = 0.5, 4.0


class Lock:
    """Tells which gestures may start, and when to lock again. Time is counted in samples."""

    def __init__(
        self, rate_hz: float, is_locked: bool, relock_s: float | None, first_sample: int
    ) -> None:
        if relock_s is not None and not 0 < relock_s < math.inf:
            raise ModelError(f"`relock_s` is {relock_s:g}. Give a number of seconds above 0")
        self.is_locked = is_locked
        self._rate_hz = rate_hz
        self._relock_samples = (relock_s or math.inf) * rate_hz
        self._used_at = first_sample
        self._unlocked_at = -math.inf
        self._is_under_way = False
        self._energy_at_unlock = 0.0
        self.restart()

    def restart(self) -> None:
        """The signal was broken, so nothing is known of the arm."""
        self._n_quiet = self._n_undecided = self._refused = 0

    def unlock(self, sample: int, energy: float) -> None:
        self.is_locked = False
        self._used_at = self._unlocked_at = sample
        self._is_under_way = self._n_quiet < _QUIET_S * self._rate_hz
        self._energy_at_unlock, self._n_undecided = energy, 0

    def watch(self, decision: Decision, n_samples: int, is_open: bool, energy: float) -> None:
        """Follow the arm through a step of ``n_samples``, locked or not."""
        self._n_quiet = 0 if is_open else self._n_quiet + n_samples
        if decision.gesture != self._refused:
            self._refused = 0
        if self._is_under_way:
            self._n_undecided = 0 if decision.gesture else self._n_undecided + n_samples
            low, high = sorted((energy, self._energy_at_unlock))
            is_over = self._n_undecided >= _UNDECIDED_S * self._rate_hz
            if self._n_quiet >= _QUIET_S * self._rate_hz or (
                is_over and high > _ENERGY_FACTOR * low
            ):
                self._is_under_way = False

    def admits(self, decision: Decision, sample: int) -> bool:
        """Whether the gesture may start at ``sample``. One that is refused stays refused."""
        began_locked = sample - decision.age_samples < self._unlocked_at
        if self.is_locked or self._is_under_way or began_locked:
            self._refused = decision.gesture
        return decision.gesture != self._refused

    def note_use(self, sample: int) -> None:
        self._used_at = sample

    def is_due(self, sample: int) -> bool:
        """Whether there has been no gesture for so long that it should lock."""
        return not self.is_locked and sample - self._used_at >= self._relock_samples
