"""What a map does with gestures: plain values in and out, with the time passed in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from emgd.daemon.tools.bridge.control_map import Axis, Binding, ControlMap, listed

LONGEST_STEP_S = 0.25
"""A longer time between two steps counts as a stop, so that no axis leaps to make up for it."""
SETTLE_S = 0.5
"""A gesture that starts this soon after a stop may be the rest of one that the stop cut."""
DEBOUNCE_S = 0.08
"""The rest that completes a tap. A fault or a lock is announced just after the release that it
causes, and must arrive before that release is taken for the end of a tap."""
DROPOUT_S = 0.25
"""A press or a hold that is back within this time goes on, and is no new command."""
TAP_S = 0.1
"""How long the action of a tap lasts, so that a reader who polls sees it."""
PEAK_DECAY_S = 1.0
"""The time constant with which a contraction's peak strength is forgotten."""
FADING = 0.9
"""The share of that peak below which the muscle is letting go. An envelope sensor takes half a
second to settle, and without this a tap's tail would make it a hold."""
REBOUND = 1.5
"""A strength that fades, and then rises to this many times its lowest, is a second contraction."""

Change = tuple[str, str]
"""``start`` or ``end`` with an action, or ``mode`` with a mode."""
_NOTHING = Binding()


@dataclass
class _Contraction:
    binding: Binding
    start_s: float
    is_trusted: bool
    """False if its beginning may have been missed. It then fires no pattern, and moves nothing."""
    follows_tap: bool = False
    is_long: bool = False
    peak: float = 0.0
    valley: float = math.inf
    """The lowest strength while it was fading."""
    end_s: float = math.inf
    action: str | None = None
    """That of its press or hold, once it has begun."""

    @property
    def is_tap(self) -> bool:
        """Once it has ended."""
        return self.is_trusted and not (self.is_long or self.binding.press)


class Controller:
    """Follows a map from ``fit_map``. One action is on at a time, and each that starts ends."""

    def __init__(self, fitted: ControlMap) -> None:
        self.map = fitted
        self.action: str | None = None
        self.mode = next(iter(fitted.modes), None)
        self._axes = [_MovingAxis(axis) for axis in fitted.axes.values()]
        self._changes: list[Change] = []
        self._gesture: str | None = None
        self._contraction: _Contraction | None = None  # the present one, or else the latest
        self._drive = 0.0  # the strength with which the action drives its axes
        self._last_s = self._settled_s = -math.inf
        self._tap_end_s = math.inf

    @property
    def positions(self) -> tuple[float, ...]:
        """Of the axes, in the map's order."""
        return tuple(axis.position for axis in self._axes)

    def place(self, positions: Sequence[float]) -> None:
        """Take the first axes to be where their motors are known to stand."""
        for axis, position in zip(self._axes, positions, strict=False):
            axis.position = position

    def step(self, now_s: float, gesture: str | None, strength: float) -> list[Change]:
        """Take the state of a healthy, unlocked daemon: each heartbeat, and each change."""
        if (elapsed_s := now_s - self._last_s) > LONGEST_STEP_S:
            self._changes = self.stop()
            self._settled_s = now_s + SETTLE_S
        else:
            for axis in self._axes:
                axis.move(self.action, self._drive, elapsed_s)
        self._last_s = now_s
        if now_s >= self._tap_end_s:
            self._end()
        if gesture != self._gesture:
            self._gesture = gesture
            self._release(now_s)
            binding = self.map.bindings(self.mode).get(gesture) if gesture else None
            if binding and binding != _NOTHING:
                self._press(binding, now_s)
        if (held := self._contraction) and held.end_s == math.inf and not held.binding.press:
            self._follow_strength(held, now_s, elapsed_s, strength)
        if self._contraction:
            self._decide(self._contraction, now_s)
        if self._tap_end_s == math.inf:
            is_driving = self._contraction is not None and self._contraction.is_trusted
            self._drive = min(strength, 1.0) if is_driving else 0.0
        changes, self._changes = self._changes, []
        return changes

    def stop(self) -> list[Change]:
        """End the action, forget half-finished patterns, and leave each axis where it is."""
        self._end()
        self._gesture, self._contraction, self._last_s = None, None, -math.inf
        for axis in self._axes:
            axis.is_stretched = False
        changes, self._changes = self._changes, []
        return changes

    def _release(self, now_s: float) -> None:
        if (held := self._contraction) and held.end_s == math.inf:
            held.end_s = now_s
            if held.action is not None:
                self._end()

    def _press(self, binding: Binding, now_s: float) -> None:
        is_trusted, follows_tap = now_s >= self._settled_s, False
        if (last := self._contraction) and last.binding == binding:
            rest_s = now_s - last.end_s
            if rest_s < (DEBOUNCE_S if last.action is None else DROPOUT_S):
                last.end_s = math.inf
                if last.action is not None:
                    self._start(last.action)
                return
            if binding.press is None and last.action is None and rest_s <= self.map.gap_s:
                is_trusted, follows_tap = last.is_trusted, last.is_tap
        self._contraction = _Contraction(binding, now_s, is_trusted, follows_tap)

    def _follow_strength(
        self, held: _Contraction, now_s: float, elapsed_s: float, strength: float
    ) -> None:
        """Tell a hold from a tap's tail, and from two taps with no ``end`` between them."""
        held.peak = max(strength, held.peak * math.exp(-elapsed_s / PEAK_DECAY_S))
        if held.is_long or not held.is_trusted:
            return
        if strength > REBOUND * held.valley and not held.follows_tap:
            self._contraction = _Contraction(held.binding, now_s, True, follows_tap=True)
        elif strength < FADING * held.peak:
            # An event comes with no strength, just ahead of the heartbeat that has it.
            held.valley = min(held.valley, strength or math.inf)
        else:
            held.is_long = now_s - held.start_s >= self.map.hold_s

    def _decide(self, contraction: _Contraction, now_s: float) -> None:
        binding = contraction.binding
        if contraction.end_s == math.inf:
            action = binding.press or (binding.hold if contraction.is_long else None)
            if action is not None and contraction.action is None:
                contraction.action = action
                self._start(action, may_switch=contraction.is_trusted)
        elif contraction.is_tap:
            may_double = binding.double_tap is not None and not contraction.follows_tap
            if now_s - contraction.end_s > (self.map.gap_s if may_double else DEBOUNCE_S):
                self._contraction = None
                if action := binding.double_tap if contraction.follows_tap else binding.tap:
                    self._start(action, may_switch=True)
                    self._tap_end_s, self._drive = now_s + TAP_S, 1.0

    def _start(self, action: str, may_switch: bool = False) -> None:
        self._end()
        self.action = action
        self._changes.append(("start", action))
        if may_switch:
            for axis in self._axes:
                axis.is_reversed ^= action in listed(axis.settings.reverse)
            if (mode := self.map.mode_after(self.mode, action)) and mode != self.mode:
                self.mode = mode
                self._changes.append(("mode", mode))

    def _end(self) -> None:
        if self.action is not None:
            self._changes.append(("end", self.action))
        self.action, self._tap_end_s = None, math.inf


class _MovingAxis:
    def __init__(self, settings: Axis) -> None:
        self.settings, self.position = settings, settings.home
        self.is_reversed = False
        self.is_stretched = False
        """Whether it was driven since the last stop. Only then does a spring pull it back."""

    def move(self, action: str | None, strength: float, elapsed_s: float) -> None:
        axis, position = self.settings, self.position
        farthest = axis.speed * elapsed_s
        sign = (action in listed(axis.forward)) - (action in listed(axis.back))
        if sign and strength > axis.dead_zone:
            effort = (strength - axis.dead_zone) / (1 - axis.dead_zone)
            moved = position + (-sign if self.is_reversed else sign) * effort * farthest
            # A motor that was found beyond an end stop is not snatched back to it.
            low, high = min(axis.limits[0], position), max(axis.limits[1], position)
            self.position, self.is_stretched = min(max(moved, low), high), True
        elif not sign and axis.spring and self.is_stretched:
            self.position = min(max(axis.home, position - farthest), position + farthest)
