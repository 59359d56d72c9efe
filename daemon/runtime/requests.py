"""What others ask of a running daemon: its status, the lock, a new model, a reload."""

import logging
import threading
from collections.abc import Callable

from msgspec.structs import asdict, replace

from emgd.daemon.config import Config
from emgd.daemon.control.messages import Reply, Status
from emgd.daemon.errors import USER_ERRORS, UsageError, user_message
from emgd.daemon.runtime.engine import Engine, Tuning
from emgd.daemon.runtime.loop import Loop
from emgd.daemon.runtime.model_store import (
    LoadedModel,
    StoredLock,
    model_path,
    read_model,
    store_model,
)
from emgd.daemon.runtime.report import Reporter
from emgd.models.errors import ModelError
from emgd.models.model_file import model_from_bytes

_RELOADED = ("model", "caution", "relock", "adaptive")

log = logging.getLogger(__name__)


class Requests:
    """Files are read and written on the caller's thread; the loop only makes the switch."""

    def __init__(
        self, config: Config, engine: Engine, loop: Loop, reporter: Reporter, lock: StoredLock
    ) -> None:
        self._config, self._engine, self._loop, self._reporter = config, engine, loop, reporter
        self._lock = lock
        self._content: bytes | None = None
        self._changing = threading.Lock()

    def begin_with(self, loaded: LoadedModel | ModelError | None) -> str:
        """Use the first model, before the loop runs. Returns words for the log."""
        try:
            if isinstance(loaded, ModelError):
                raise loaded
            self._use(loaded, self._config)
        except ModelError as error:
            if self._config.model:
                raise
            self._engine.do_without_model(error, _tuning(self._config))
            return "the stored model cannot be used"
        return _describe(loaded)

    def answer(self, request: str, content: bytes) -> Reply:
        """Serve a request from the control socket."""
        if request == "status":
            return Reply(status=self._loop.submit(self._reporter.status).result())
        if request in ("lock", "unlock"):
            status = self._loop.submit(lambda: self._set_locked(request == "lock")).result()
            self._lock.save()
            return Reply(status=status)
        if request == "model":
            return self._take(content)
        if request != "fetch":
            raise UsageError(f"the daemon knows no request {request!r}. Restart it after an update")
        if self._engine.model is None:
            raise ModelError("the daemon has no model. Run a full calibration first")
        return Reply(model=self._content)

    def reload(self, read_config: Callable[[], Config]) -> None:
        """Read the settings and the model again. If either is bad, nothing changes."""
        with self._changing:
            try:
                fresh = read_config()
                config = replace(self._config, **{key: getattr(fresh, key) for key in _RELOADED})
                loaded = read_model(config)
                self._loop.submit(lambda: self._use(loaded, config)).result()
            except (*USER_ERRORS, OSError) as error:
                log.error("reload refused, going on as before: %s", user_message(error))
                return
            log.info("reloaded: %s", _describe(loaded))
            if keys := [
                key for key, value in asdict(fresh).items() if value != getattr(config, key)
            ]:
                log.warning("a change of %s needs a restart", ", ".join(keys))

    def _set_locked(self, is_locked: bool) -> Status:
        self._engine.set_locked(is_locked)
        self._lock.note(is_locked)
        return self._reporter.status()

    def _use(self, loaded: LoadedModel | None, config: Config) -> None:
        model, content, path = loaded or (None, None, None)
        if model is not None:
            model.frontend.check_fits("the device, by its rate setting,", config.rate, None)
        self._engine.use_model(model, _tuning(config))
        self._config, self._content, self._reporter.model_path = config, content, path

    def _take(self, content: bytes) -> Reply:
        with self._changing:
            try:
                loaded = LoadedModel(model_from_bytes(content, "it"), content, None)
                self._loop.submit(lambda: self._use(loaded, self._config)).result()
            except ModelError as error:
                log.warning("refused a model, going on as before: %s", user_message(error))
                raise
            taken = store_model(content, model_path(self._config))
            self._reporter.model_path = taken.path
        log.info("took a new %s", _describe(loaded._replace(path=taken.path)))
        if taken.warning:
            log.warning("%s", taken.warning)
        return Reply(taken=taken)


def _tuning(config: Config) -> Tuning:
    return Tuning(config.caution, config.relock, config.adaptive, bool(config.model))


def _describe(loaded: LoadedModel | None) -> str:
    if loaded is None:
        return "no model, so the signal alone"
    return f"model {loaded.path or 'in memory'} ({', '.join(loaded.model.gestures)})"
