"""A signal stream that another program publishes."""

import threading
import time
from typing import Any

import numpy as np

from emgd.drivers.decoders.decoder import Block, FiniteFrames
from emgd.drivers.profiles.profile import LslLink, Profile
from emgd.drivers.samples import Floats
from emgd.drivers.source import LinkCounters, LinkError, SignalInfo, Sink
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.drivers.transports.receiver import READ_PERIOD_S

_POLL_S = 0.2
_OPEN_S = 0.4
_SEARCH_S = 1.5
"""The time that every stream gets to answer a search."""
_SILENT_S = 3.0
_BUFFER_S = 10
_MAX_CHUNK_SAMPLES = 1024


def _is_own(stream: Any) -> bool:
    """Whether an emgd publishes this stream."""
    return bool(stream.source_id().startswith("emgd-"))


class LslSource:
    """Reads the stream of a given name, or else the only one of the profile's type."""

    def __init__(self, profile: Profile, name: str | None = None, network: bool = False) -> None:
        link = profile.lsl or LslLink()
        self._name, self._type, self._rate_hz = name or link.name, link.type, profile.rate_hz
        self.description = f"LSL stream {self._name or f'of type {self._type}'}"
        self.expected: SignalInfo | None = None
        self.counters = LinkCounters()
        self._lsl = load_lsl(network)
        self._stopping = threading.Event()

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``."""
        while not self._stopping.is_set():
            try:
                if stream := self._find(sink):
                    self._read(stream, sink)
            except LinkError as error:
                sink.on_fault(error.reason, str(error))
                self._stopping.wait(_POLL_S)

    def stop(self) -> None:
        """Make ``run`` return within half a second. Safe from any thread."""
        self._stopping.set()

    def _find(self, sink: Sink) -> Any:
        """The stream, once there is exactly one; None if stopped first."""
        resolver = self._lsl.ContinuousResolver(forget_after=2 * _SEARCH_S)
        began_s = complained_s = time.monotonic()
        while not self._stopping.wait(_POLL_S / 2):
            streams = [stream for stream in resolver.results() if self._is_wanted(stream)]
            now_s = time.monotonic()
            # Without a name, a second stream must have had time to answer.
            if len(streams) == 1 and (self._name or now_s > began_s + _SEARCH_S):
                return streams[0]
            if now_s > complained_s + _SEARCH_S:
                complained_s = now_s
                sink.on_fault("no-device", self._explain(streams))
        return None

    def _is_wanted(self, stream: Any) -> bool:
        if self._name:
            return bool(stream.name() == self._name)
        return stream.type().lower() == self._type.lower() and not _is_own(stream)

    def _explain(self, streams: list[Any]) -> str:
        if streams:
            names = ", ".join(sorted(repr(stream.name()) for stream in streams))
            return f"several LSL streams fit: {names}. Give --address a name that only one has"
        return (
            f"there is no {self.description}. Start the amplifier's LSL app; `emgd devices` lists "
            "the streams, and --address names one"
        )

    def _read(self, stream: Any, sink: Sink) -> None:
        if stream.channel_format() == self._lsl.cf_string:
            raise LinkError(
                "no-frames", f"{self.description} carries text. Give --address a signal stream"
            )
        inlet = self._lsl.StreamInlet(stream, max_buflen=_BUFFER_S, recover=False)
        try:
            unit = inlet.info(_OPEN_S).desc().child("channels").first_child().child_value("unit")
            rate_hz = self._rate_hz or stream.nominal_srate() or None
            info = SignalInfo(stream.channel_count(), rate_hz, unit or "none")
            if not self._stopping.is_set():
                inlet.open_stream(_OPEN_S)
                self._name = stream.name()  # never change to another device unasked
                self._pump(inlet, info, sink)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError) as error:
            raise LinkError(
                "no-device", f"{self.description} went away. Check the program that publishes it"
            ) from error
        finally:
            inlet.close_stream()

    def _pump(self, inlet: Any, info: SignalInfo, sink: Sink) -> None:
        """Read until stopped. A frame that is not finite counts as lost."""
        buffer = np.empty((_MAX_CHUNK_SAMPLES, info.n_channels), inlet.np_dtype)
        finite, is_connected, heard_s = FiniteFrames(), False, time.monotonic()
        while not self._stopping.is_set():
            samples, pause_s = _pull(inlet, buffer), None
            for run, n_lost, _ in (
                finite.split(Block(samples), self.counters) if len(samples) else ()
            ):
                if not is_connected:
                    is_connected, n_lost = True, 0
                    self.counters.connects += 1
                    sink.on_connect(info)
                pause_s, heard_s = sink.on_samples(run, n_lost), time.monotonic()
            if time.monotonic() > heard_s + _SILENT_S:
                is_connected, heard_s = False, time.monotonic()
                sink.on_fault(
                    "no-data", f"{self.description} sends no numbers. Check its amplifier"
                )
            if 0 < len(samples) < _MAX_CHUNK_SAMPLES:
                time.sleep(READ_PERIOD_S if pause_s is None else pause_s)


def _pull(inlet: Any, buffer: Any) -> Floats:
    """The (n_samples, n_channels) that are waiting, as soon as there is one."""
    first, _ = inlet.pull_sample(_POLL_S)
    if first is None:
        return np.empty((0, buffer.shape[1]))
    _, stamps = inlet.pull_chunk(0.0, len(buffer), buffer)
    return np.vstack([first, buffer[: len(stamps)]], dtype=np.float64)
