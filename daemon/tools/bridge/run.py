"""The bridge's process: from the client, through the controller, to a target."""

import logging
import queue
import signal
import time
from collections.abc import Callable
from contextlib import closing
from urllib.parse import urlsplit

from emgd.daemon.client import Client, State
from emgd.daemon.errors import UsageError
from emgd.daemon.names import check_name
from emgd.daemon.service.notify import Notifier
from emgd.daemon.signals import ending_signals
from emgd.daemon.tools.bridge.control_map import ControlMap, did_you_mean, fit_map, load_map
from emgd.daemon.tools.bridge.controller import Controller
from emgd.daemon.tools.bridge.ros import RosTarget
from emgd.daemon.tools.bridge.servo import ServoTarget
from emgd.daemon.tools.bridge.targets import OscTarget, Output, PrintTarget, Target

_IDLE_S = 0.1
"""The period of the outputs while there is no daemon."""
_SEARCH_S = 2.0
"""How long it may take to find a daemon that is there. Until then, none is reported missing."""
_LATEST_S = 0.2
"""A state that has waited longer than this moves nothing."""
_LATE = State(fault="overload", detail="the bridge fell behind. Free the processor or its output")
_STOPPED = State(fault="stopped", detail="the bridge has stopped")
_FORMS = {"osc": "osc://HOST:PORT", "ros2": "ros2", "serial": "serial:PORT"}

log = logging.getLogger(__name__)


def parse_target(text: str | None, option: str = "--to") -> Callable[[str], Target]:
    """Check the form of ``--to``. The result opens that target for the daemon of a given name."""
    if not text:
        return lambda _: PrintTarget()
    scheme, _, rest = text.partition(":")
    match scheme.lower():
        case "ros2" if not rest:
            return RosTarget
        case "serial" if rest:
            return lambda _: ServoTarget(rest.removeprefix("//"))
        case "osc":
            try:
                url = urlsplit(text)
                host, port = url.hostname, url.port
            except ValueError:
                host = port = None
            if host and port and not (url.path.strip("/") or url.query or url.username):
                return lambda name: OscTarget(name, host, port)
            hint = "Give a host and a port from 1 to 65535, such as osc://127.0.0.1:9000"
        case _ if text.startswith("/"):
            hint = f"Did you mean serial:{text}?"
        case _:
            hint = f"{did_you_mean(scheme, _FORMS)}Give one of: {', '.join(_FORMS.values())}"
    raise UsageError(f"{option} {text} is no target. {hint}")


class Bridge:
    """Takes each state of the daemon, in order, and tells the target what follows from it.

    It sends nothing until the map has been checked against a model. One that does not fit is
    refused then; when a later model does not fit, that is a fault until another does.
    """

    def __init__(self, control_map: ControlMap, origin: str, target: Target) -> None:
        self._map, self._origin, self._target = control_map, origin, target
        self._controller = Controller(ControlMap())
        self._is_checked = control_map == ControlMap()
        self._model: tuple[tuple[str, ...], str | None] | None = None
        self._misfit: State | None = None
        self._told_fault: str | None = ""
        self._told_locked = False
        self.status = ""
        """One line for the log."""

    def take(self, state: State, now_s: float) -> None:
        changes: list[tuple[str, str]] = []
        if state.gestures and (model := (state.gestures, state.wake_gesture)) != self._model:
            changes += self._controller.stop()
            self._fit(*model)
            self._model = model
        if self._misfit and state.healthy:
            state = self._misfit
        controller, is_following = self._controller, self._target.is_following()
        if not is_following:
            controller.place(self._target.positions)
        if state.healthy and not state.locked and is_following:
            changes += controller.step(now_s, state.gesture, state.strength)
        else:
            changes += controller.stop()
        if self._is_checked:
            axes = dict(zip(controller.map.axes, controller.positions, strict=True))
            changes += self._news(state)
            self._target.send(Output(changes, controller.action, controller.mode, axes, state))
        if (status := _describe(state, is_following)) != self.status:
            self.status = status
            log.info("%s", status)

    def close(self) -> None:
        """End the action that is on, and tell the target that nothing more will come."""
        if self._is_checked:
            self.take(_STOPPED, time.monotonic())

    def _fit(self, gestures: tuple[str, ...], wake_gesture: str | None) -> None:
        try:
            fitted = self._target.adopt(fit_map(self._map, gestures, wake_gesture))
        except UsageError as error:
            detail = f"{self._origin}: {error}"
            if not self._is_checked:
                raise UsageError(detail) from error
            self._misfit = State(fault="wrong-map", detail=detail)
            return
        previous = self._controller
        if self._model and fitted.axes == previous.map.axes:
            previous.map = fitted  # which keeps the mode, and what has been reversed
        else:
            self._controller = Controller(fitted)
            self._controller.place(previous.positions)
            self._controller.place(self._target.positions)
        self._is_checked, self._misfit = True, None

    def _news(self, state: State) -> list[tuple[str, str]]:
        news = []
        if state.fault != self._told_fault:
            news.append(("fault", state.fault) if state.fault else ("ready", ""))
        is_locked = state.locked if state.healthy else self._told_locked
        if is_locked != self._told_locked:
            news.append(("lock" if is_locked else "unlock", ""))
        self._told_fault, self._told_locked = state.fault, is_locked
        return news


def _describe(state: State, is_following: bool) -> str:
    if state.fault:
        return f"fault/{state.fault}: {state.detail}"
    if not state.gestures:
        return "the daemon has no model yet. Make one with: emgd calibrate"
    if not is_following:
        return "waiting for the board"
    return "locked" if state.locked else "ready"


def run_bridge(name: str, to: str | None, map_name: str | None, network: bool) -> None:
    """Run until a signal ends it. However it ends, the action that is on ends first."""
    inbox: queue.SimpleQueue[tuple[State, float] | None] = queue.SimpleQueue()
    # Ctrl-Z ends it too, since a suspended bridge would leave an action on.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP, *ending_signals()):
        signal.signal(number, lambda *_: inbox.put(None))
    open_target, notifier = parse_target(to), Notifier()
    control_map = ControlMap() if map_name is None else load_map(map_name)

    def note(state: State) -> None:
        inbox.put((state, time.monotonic()))

    with (
        closing(open_target(check_name(name))) as target,
        Client(name, network=network, on_state=note) as client,
    ):
        bridge = Bridge(control_map, map_name or "the map", target)
        notifier.ready()
        searched_s = time.monotonic() + _SEARCH_S
        try:
            while True:
                try:
                    if (item := inbox.get(timeout=_IDLE_S)) is None:
                        break
                    (state, heard_s), searched_s = item, 0.0
                    bridge.take(_LATE if time.monotonic() - heard_s > _LATEST_S else state, heard_s)
                except queue.Empty:
                    state = client.state()
                    if state.fault == "no-daemon" and time.monotonic() > searched_s:
                        bridge.take(state, time.monotonic())
                notifier.status(bridge.status)
                notifier.watchdog()
        finally:
            bridge.close()
            notifier.stopping()
