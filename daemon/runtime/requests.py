"""What others ask of a running daemon: its status, a new model, a reload."""

import logging
import threading
from collections.abc import Callable

from msgspec.structs import asdict, replace

from emgd.daemon.config import Config
from emgd.daemon.control.messages import Reply
from emgd.daemon.errors import UsageError
from emgd.daemon.runtime.engine import Engine
from emgd.daemon.runtime.loop import Loop
from emgd.daemon.runtime.model_store import (
    LoadedModel,
    model_path,
    parse_model,
    read_model,
    store_model,
)
from emgd.daemon.runtime.report import Reporter
from emgd.drivers.errors import DriverError
from emgd.models.errors import ModelError

log = logging.getLogger(__name__)


class Requests:
    """Files are read and written on the caller's thread; the loop only makes the switch."""

    def __init__(self, config: Config, engine: Engine, loop: Loop, reporter: Reporter) -> None:
        self._config, self._engine, self._loop, self._reporter = config, engine, loop, reporter
        self._content: bytes | None = None
        self._changing = threading.Lock()

    def use(self, loaded: LoadedModel | None, caution: float, *, is_optional: bool = False) -> None:
        """Switch models; call it on the loop's thread."""
        model, content, path = loaded or (None, None, None)
        self._engine.use_model(model, caution, is_optional=is_optional)
        self._content, self._reporter.model_path = content, path

    def answer(self, request: str, content: bytes) -> Reply:
        """Serve a request from the control socket."""
        if request == "status":
            return Reply(status=self._loop.submit(self._reporter.status).result())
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
                config = replace(self._config, model=fresh.model, caution=fresh.caution)
                loaded = read_model(config)
                self._loop.submit(lambda: self.use(loaded, config.caution)).result()
            except (DriverError, ModelError, UsageError, OSError) as error:
                log.error("reload refused, going on as before: %s", error)
                return
            self._config = config
            log.info("reloaded: %s", describe_model(loaded))
            if keys := [
                key for key, value in asdict(fresh).items() if value != getattr(config, key)
            ]:
                log.warning("a change of %s needs a restart", ", ".join(keys))

    def _take(self, content: bytes) -> Reply:
        with self._changing:
            try:
                loaded = parse_model(content)
                self._loop.submit(lambda: self.use(loaded, self._config.caution)).result()
            except ModelError as error:
                log.warning("refused a model, going on as before: %s", error)
                raise
            taken = store_model(content, model_path(self._config))
            self._reporter.model_path = taken.path
        log.info("took a new %s", describe_model(loaded._replace(path=taken.path)))
        if taken.warning:
            log.warning("%s", taken.warning)
        return Reply(taken=taken)


def describe_model(loaded: LoadedModel | None) -> str:
    if loaded is None:
        return "no model, so the signal alone"
    return f"model {loaded.path or 'in memory'} ({', '.join(loaded.model.gestures)})"
