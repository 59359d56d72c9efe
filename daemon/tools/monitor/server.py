"""The monitor's web server: the page's files, its live feed and its calibration requests."""

import asyncio
import math
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from importlib.resources import files
from pathlib import Path

import msgspec
from aiohttp import WSMsgType, web

from emgd.daemon.errors import USER_ERRORS
from emgd.daemon.streams.subscription import Subscription
from emgd.daemon.tools.calibration.plan import DEFAULT_HOLD_S, DEFAULT_REPETITIONS, PRESETS, Plan
from emgd.daemon.tools.calibration.prompts import MOVING_WARNING
from emgd.daemon.tools.monitor.calibrator import Calibrator
from emgd.daemon.tools.monitor.guard import add_headers, refuse_foreign
from emgd.daemon.tools.monitor.view import View

_MESSAGE_PERIOD_S = 1 / 40
_UNWATCHED_AFTER_S = 1.5
_STUCK_AFTER_S = 10.0
_LARGEST_REQUEST_BYTES = 16_384
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def make_app(name: str, folder: Path) -> web.Application:
    """The application for the daemon ``name``; calibrations are recorded in ``folder``."""
    monitor = _Monitor(name, folder)
    app = web.Application(middlewares=[refuse_foreign], client_max_size=_LARGEST_REQUEST_BYTES)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(monitor.close_sockets)
    app.cleanup_ctx.append(monitor.follow_daemon)
    app.router.add_get("/live", monitor.feed)
    app.router.add_post("/calibration/{action}", monitor.act)
    for file in files("emgd.daemon.tools.monitor").joinpath("page").iterdir():
        route = "/" if file.name == "index.html" else f"/{file.name}"
        content_type = _TYPES.get(Path(file.name).suffix, "image/svg+xml")
        app.router.add_get(route, _constant(file.read_bytes(), content_type))
    return app


def _constant(body: bytes, content_type: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def respond(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return respond


class _Monitor:
    def __init__(self, name: str, folder: Path) -> None:
        self._subscription = Subscription(name)
        self._view = View(name)
        self._calibrator = Calibrator(name, folder)
        self._sockets: set[web.WebSocketResponse] = set()
        self._asked_s = -math.inf
        self._is_closing = False

    async def follow_daemon(self, _: web.Application) -> AsyncIterator[None]:
        follower = asyncio.create_task(self._follow())
        yield
        self._is_closing = True
        self._calibrator.stop()
        await follower

    async def _follow(self) -> None:
        try:
            while not self._is_closing:
                batch = await asyncio.to_thread(self._subscription.poll)
                self._view.take(batch)
                self._calibrator.take(batch, time.monotonic() - self._asked_s < _UNWATCHED_AFTER_S)
        except Exception:
            signal.raise_signal(signal.SIGTERM)  # no page is truer than a frozen one
            raise
        finally:
            self._subscription.close()

    async def close_sockets(self, _: web.Application) -> None:
        await asyncio.gather(*(socket.close() for socket in self._sockets))

    async def feed(self, request: web.Request) -> web.WebSocketResponse:
        """One message for each that the page sends, with only the parts that have changed."""
        socket = web.WebSocketResponse(timeout=0.2, compress=False, max_msg_size=64)
        await socket.prepare(request)
        self._sockets.add(socket)
        view, next_column = self._view, 0
        sent: dict[str, object] = {}
        try:
            async for asked in socket:
                if asked.type != WSMsgType.TEXT:
                    break
                self._asked_s = time.monotonic()
                parts = {
                    "daemon": view.daemon,
                    "events": tuple(view.entries),
                    "calibration": self._calibrator.view,
                }
                message = {key: part for key, part in parts.items() if part != sent.get(key)}
                live = {"present": view.present, "traces": view.columns_since(next_column)}
                sent, next_column = dict(parts), view.traces.stop
                async with asyncio.timeout(_STUCK_AFTER_S):
                    await socket.send_str(msgspec.json.encode({**message, **live}).decode())
                await asyncio.sleep(_MESSAGE_PERIOD_S)
        except (ConnectionError, TimeoutError):
            pass
        finally:
            self._sockets.discard(socket)
        return socket

    async def act(self, request: web.Request) -> web.Response:
        try:
            answer = await self._act(request.match_info["action"], await request.read())
        except (*USER_ERRORS, msgspec.DecodeError, UnicodeError) as error:
            raise web.HTTPBadRequest(text=str(error)) from error
        return web.json_response(answer)

    async def _act(self, action: str, body: bytes) -> dict[str, object]:
        calibrator = self._calibrator
        match action:
            case "choices":
                return {
                    "presets": PRESETS,
                    "repetitions": DEFAULT_REPETITIONS,
                    "hold_s": DEFAULT_HOLD_S,
                    "moving_warning": MOVING_WARNING,
                }
            case "duration":
                return {"duration_s": msgspec.json.decode(body, type=Plan).duration_s()}
            case "start":
                await calibrator.start(msgspec.json.decode(body, type=Plan))
            case "again" | "go-on":
                calibrator.answer(action)
            case "stop":
                calibrator.stop()
            case "resume":
                calibrator.resume()
            case "use":
                await calibrator.use()
            case "close":
                calibrator.dismiss()
            case _:
                raise web.HTTPNotFound
        return {}
