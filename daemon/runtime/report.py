"""Gathers the daemon's ``Status``."""

import math
import os
from collections.abc import Callable

from emgd.daemon.control.messages import ModelStatus, Status
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Engine
from emgd.daemon.runtime.journal import LogRelay
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.drivers.source import Source
from emgd.models.signal.quality import LONGEST_STILL_S, check_channels

_RAW_WINDOW_S = 1.5
_QUALITY_AGE_S = 0.9


class Reporter:
    """Use it on the loop's thread. Channels are judged only when someone asks."""

    def __init__(
        self,
        name: str,
        source: Source,
        ring: RingBuffer,
        engine: Engine,
        recorder: Recorder | None,
        relay: LogRelay,
        now: Callable[[], float],
    ) -> None:
        self.model_path: str | None = None
        self._name, self._source, self._ring = name, source, ring
        self._engine, self._recorder, self._now = engine, recorder, now
        self._relay = relay
        self._started_s, self._judged_s = now(), -math.inf
        self._quality: tuple[str, ...] = ()

    def status(self) -> Status:
        engine, counters, recorder = self._engine, self._source.counters, self._recorder
        announcer, signal, tally = engine.recognition.announcer, engine.signal, engine.tally
        measured_hz, recognizer = engine.clock.measured_rate_hz, engine.recognition.recognizer
        return Status(
            name=self._name,
            pid=os.getpid(),
            uptime_s=round(self._now() - self._started_s, 1),
            healthy=announcer.fault is None,
            fault=announcer.fault,
            detail=announcer.detail,
            gesture=announcer.gesture,
            device=self._source.description,
            n_channels=signal.n_channels if signal else None,
            rate_hz=signal.rate_hz if signal else None,
            measured_rate_hz=measured_hz and round(measured_hz, 1),
            unit=signal.unit if signal else "",
            limits=signal.limits if signal else None,
            quality=self._judge(),
            model=self._describe_model(),
            samples=tally.samples,
            lost_samples=counters.lost_samples,
            bridged_samples=tally.bridged_samples,
            overrun_samples=self._ring.overrun_samples,
            skipped_samples=tally.skipped_samples,
            repeated_packets=counters.repeated_packets,
            reordered_packets=counters.reordered_packets,
            junk_bytes=counters.junk_bytes,
            reconnects=max(counters.connects - 1, 0),
            lag_ms=round(1000 * tally.lag_s, 2),
            worst_lag_ms=round(1000 * tally.worst_lag_s, 2),
            recording=str(recorder.path) if recorder and recorder.path else None,
            recording_error=recorder.error if recorder else None,
            unrecorded_samples=recorder.dropped_samples if recorder else 0,
            dropped_log_lines=self._relay.dropped_lines,
            hum_hz=float(recognizer.hum_hz) if recognizer else 0.0,
            caution=engine.tuning.caution,
            locked=announcer.is_locked,
            relock_s=engine.tuning.relock_s,
            advice=engine.recognition.advice,
        )

    def _describe_model(self) -> ModelStatus | None:
        model = self._engine.model
        if model is None:
            return None
        return ModelStatus(
            self.model_path,
            model.recipe,
            model.gestures,
            float(model.rate_hz),
            model.n_channels,
            model.frontend.channels,
            model.frontend.kind,
            self._engine.tuning.caution,
            float(model.gate.open_energy),
            float(model.gate.close_energy),
            model.wake_gesture,
        )

    def _judge(self) -> tuple[str, ...]:
        engine = self._engine
        signal, recognizer = engine.signal, engine.recognition.recognizer
        if signal is None or signal.rate_hz is None or engine.history.newest(1) is None:
            self._judged_s = -math.inf
            return ()
        if self._now() - self._judged_s > _QUALITY_AGE_S or len(self._quality) != signal.n_channels:
            kind = recognizer.model.frontend.kind if recognizer else None
            window_s = _RAW_WINDOW_S if kind == "raw" else LONGEST_STILL_S
            samples = engine.history.newest(math.ceil(window_s * signal.rate_hz))
            assert samples is not None
            self._quality = check_channels(samples, signal.rate_hz, kind, signal.limits)
            self._judged_s = self._now()
        if recognizer is None:
            return self._quality
        quality = list(self._quality)
        # The recognizer notices a flat channel sooner, and has learned which may rest still.
        for number in recognizer.model.frontend.channels:
            verdict = quality[number - 1]
            if number in recognizer.dead_channels and verdict != "rail":
                quality[number - 1] = "flat"
            elif number not in recognizer.dead_channels and verdict == "flat":
                quality[number - 1] = "good"
        return tuple(quality)
