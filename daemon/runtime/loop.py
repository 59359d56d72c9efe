"""The loop: wakes for each decision and each heartbeat, and sleeps in between."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from emgd.daemon.control.messages import Status
from emgd.daemon.runtime.engine import Engine
from emgd.daemon.runtime.journal import StateLog
from emgd.daemon.runtime.recognition import STARTING, name_dead
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.daemon.service.notify import Notifier
from emgd.daemon.streams.detail import StatusMessage
from emgd.daemon.streams.outlets import HEARTBEAT_HZ, Outlets
from emgd.models.errors import ModelError

T = TypeVar("T")

_BEAT_S = 1 / HEARTBEAT_HZ
_STATUS_S = 0.5
_LONGEST_UNREAD_S = 0.035


class Loop:
    """One thread calls ``turn`` over and over; any other may ``submit`` work to it."""

    def __init__(
        self,
        ring: RingBuffer,
        engine: Engine,
        outlets: Outlets,
        status: Callable[[], Status],
        notifier: Notifier,
        now: Callable[[], float],
    ) -> None:
        self._ring, self._engine, self._outlets = ring, engine, outlets
        self._status, self._notifier, self._now = status, notifier, now
        self._jobs: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._log = StateLog()
        self._beat_s = self._status_s = self._read_s = now()
        self._told: tuple[str | None, str | None, bool] = (None, STARTING, False)

    def submit(self, job: Callable[[], T]) -> "Future[T]":
        """Have ``job`` run between two turns. A ``ModelError`` goes to the caller."""
        future: Future[T] = Future()
        self._jobs.append((job, future))
        return future

    def turn(self) -> None:
        engine, recognition = self._engine, self._engine.recognition
        rate_hz = 1 / engine.clock.period_s
        n_step = recognition.step_samples or math.ceil(_BEAT_S * rate_hz)
        n_wanted = recognition.n_to_decision or n_step
        is_due = self._ring.wait(n_wanted, n_step, rate_hz, self._beat_s - self._now())
        now_s = self._now()
        # Each read has a fixed cost, so a heartbeat leaves the samples to the next decision.
        if is_due or now_s - self._read_s > _LONGEST_UNREAD_S:
            for item in self._ring.take():
                engine.handle(item)
                self._read_s = now_s
            engine.check(now_s)
            self.beat(_BEAT_S if is_due else 0.0)
            self._do_chores()
        else:
            self.beat()
        self._notifier.watchdog()

    def beat(self, early_s: float = 0.0) -> None:
        """Send the heartbeat if it is due within ``early_s``, or if the state has changed.

        One that rides on a decision is fresher, and saves waking up for it.
        """
        recognition, now_s = self._engine.recognition, self._now()
        announcer = recognition.announcer
        state = (announcer.gesture, announcer.fault, announcer.is_locked)
        if now_s + early_s >= self._beat_s or state != self._told:
            self._outlets.push_state(recognition.state(), now_s)
            self._told = state
            # Beats keep to a grid, so that their mean rate is the nominal one.
            self._beat_s = min(max(self._beat_s + _BEAT_S, now_s), now_s + 2 * _BEAT_S)

    def _do_chores(self) -> None:
        """These come just after a read, when the next decision is furthest away."""
        while self._jobs:
            job, future = self._jobs.popleft()
            try:
                future.set_result(job())
            except ModelError as error:
                future.set_exception(error)
        now_s = self._now()
        if now_s >= self._status_s and self._outlets.is_detail_wanted:
            self._status_s = now_s + _STATUS_S
            self._outlets.push_detail(StatusMessage(self._status()), now_s)
        fault, text = self._engine.recognition.announcer.fault, self._describe()
        self._notifier.status(text)
        if fault != STARTING:
            self._log.update(fault, text, now_s)
            self._log.advise(self._engine.recognition.advice, now_s)

    def _describe(self) -> str:
        signal, recognition = self._engine.signal, self._engine.recognition
        fault, recognizer = recognition.announcer.fault, recognition.recognizer
        if fault == STARTING:
            return recognition.announcer.detail
        if fault or signal is None:
            return f"fault/{fault}: {recognition.announcer.detail}"
        text = f"ready: {signal.n_channels} × {signal.rate_hz:g} Hz"
        text += ", locked" if recognition.announcer.is_locked else ""
        if recognizer is None:
            return f"{text}, with no model"
        dead = recognizer.dead_channels
        return f"{text}, but {name_dead(dead)}" if dead else text
