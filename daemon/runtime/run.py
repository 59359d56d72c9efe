"""Puts the daemon together, runs it, and takes it down."""

import gc
import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from emgd.daemon.config import Config
from emgd.daemon.control.server import claim_name, serve
from emgd.daemon.errors import USER_ERRORS, user_message
from emgd.daemon.recording.recorder import Recorder
from emgd.daemon.runtime.engine import Engine
from emgd.daemon.runtime.journal import log_to_stderr
from emgd.daemon.runtime.loop import Loop
from emgd.daemon.runtime.model_store import LoadedModel, StoredLock, read_model
from emgd.daemon.runtime.report import Reporter
from emgd.daemon.runtime.requests import Requests
from emgd.daemon.runtime.ring_buffer import RingBuffer
from emgd.daemon.service.notify import Notifier
from emgd.daemon.signals import Signals
from emgd.daemon.streams.outlets import Outlets
from emgd.daemon.streams.relay import relay_discovery
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.source import Source
from emgd.drivers.transports.lsl_library import load_lsl, own_config
from emgd.models.errors import ModelError

_LINGER_S = 0.05  # for the last events to leave
_READER_STOP_S = 0.55  # a source stops within half a second

log = logging.getLogger(__name__)


def run_daemon(config: Config, read_config: Callable[[], Config], signals: Signals) -> int:
    """Run until told to stop, and give the exit status. SIGHUP calls ``read_config``."""
    assert config.device is not None
    relay = log_to_stderr()
    profile, first_model = load_profile(config.device), _read_first_model(config)
    source = open_source(
        _fit_profile(profile, first_model),
        port=config.port,
        address=config.address,
        adapter=config.adapter,
        rate_hz=config.rate,
        baud=config.baud,
        network=config.network,
    )
    lsl, notifier = load_lsl(config.network), Notifier()
    now = lsl.local_clock
    with ExitStack() as stack:
        listener = stack.enter_context(claim_name(config.name))
        recorder = Recorder(Path(config.record).absolute(), config.name) if config.record else None
        ring, outlets = RingBuffer(now), Outlets(lsl, config.name, source.description)
        reader = _Reader(source, ring)
        stack.callback(reader.wait)
        stack.callback(outlets.close)
        if recorder:
            stack.enter_context(recorder)
        if not config.network and own_config() is None:
            stack.enter_context(relay_discovery())

        engine = Engine(source.description, source.expected, outlets, now, recorder)
        reporter = Reporter(config.name, source, ring, engine, recorder, relay, now)
        loop = Loop(ring, engine, outlets, reporter.status, notifier, now)
        requests = Requests(config, engine, loop, reporter, lock := StoredLock(config.name))
        engine.set_locked(lock.is_locked)
        log.info("%s: %s; %s", config.name, source.description, requests.begin_with(first_model))
        del first_model  # or it would stay in memory after the next
        serve(listener, requests.answer)
        gc.freeze()  # a full collection over the libraries' objects would stall a decision
        reader.start()
        notifier.ready()

        def reload() -> None:
            notifier.reloading()
            try:
                requests.reload(read_config)
            finally:
                notifier.ready()

        reason, detail = "stopped", "the daemon was stopped"
        try:
            while not signals.must_stop:
                loop.turn()
                reader.check()
                lock.note(engine.recognition.announcer.is_locked)
                if signals.must_reload:
                    signals.must_reload = False
                    threading.Thread(target=reload, name="reload", daemon=True).start()
        except Exception as error:
            if engine.tally.samples == 0 and isinstance(error, USER_ERRORS):
                detail = user_message(error)
                raise
            reason, detail = "crashed", f"the daemon failed ({error!r}). Look at its log"
            engine.recognition.fault(reason, detail, now())
            log.exception("released, and stopping after an unexpected error")
            return 1
        finally:
            engine.recognition.fault(reason, detail, now())
            loop.beat()
            notifier.stopping()
            reader.stop()
            time.sleep(_LINGER_S)  # liblsl drops what an outlet has not sent when it closes
        lock.forget()
    log.info("stopped")
    return 0


def _read_first_model(config: Config) -> LoadedModel | ModelError | None:
    """A model that the user named must be usable; one left by a calibration need not be."""
    try:
        return read_model(config)
    except ModelError as error:
        if config.model:
            raise
        return error


def _fit_profile(profile: Profile, loaded: LoadedModel | ModelError | None) -> Profile:
    """A model of format 1 may count a sketch's clock among its channels, so text must keep it."""
    is_open_text = not (
        profile.packet or profile.channels or profile.variants or profile.lsl or profile.brainflow
    )
    if is_open_text and isinstance(loaded, LoadedModel) and loaded.model.scale is None:
        return replace(profile, channels=loaded.model.n_channels)
    return profile


class _Reader:
    """The source on a thread of its own, whose failure is raised again on the loop's."""

    def __init__(self, source: Source, ring: RingBuffer) -> None:
        self._source, self._ring = source, ring
        self._thread = threading.Thread(target=self._read, name="reader", daemon=True)
        self._failure: BaseException | None = None
        self._deadline_s = 0.0

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        self._deadline_s = time.monotonic() + _READER_STOP_S
        self._source.stop()

    def wait(self) -> None:
        with suppress(RuntimeError):  # it was never started
            self._thread.join(self._deadline_s - time.monotonic())

    def _read(self) -> None:
        try:
            self._source.run(self._ring)
            self._failure = RuntimeError("the reader ended by itself")
        except Exception as error:
            self._failure = error
