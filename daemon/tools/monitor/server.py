"""The monitor's web server, on loopback: the page's files, its live feed and its requests."""

import asyncio
import errno
import math
import os
import re
import signal
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import msgspec
from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from emgd.daemon.control import set_locked
from emgd.daemon.errors import USER_ERRORS, UsageError, user_message
from emgd.daemon.signals import ending_signals
from emgd.daemon.streams.subscription import Subscription
from emgd.daemon.tools.calibration.plan import DEFAULT_HOLD_S, DEFAULT_REPETITIONS, PRESETS, Plan
from emgd.daemon.tools.calibration.session import moving_warning
from emgd.daemon.tools.monitor import DEFAULT_HTTP_PORT
from emgd.daemon.tools.monitor.calibrator import Calibrator
from emgd.daemon.tools.monitor.view import View

_LOOPBACK = "127.0.0.1"
_MESSAGE_PERIOD_S = 1 / 40
_UNWATCHED_AFTER_S = 1.5
_STUCK_AFTER_S = 10.0
_LARGEST_REQUEST_BYTES = 16_384
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Any port will do: an SSH tunnel may have another at its near end.
_LOOPBACK_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(http_port: int | None) -> socket.socket:
    """A socket on ``http_port``. None takes the usual port, or any other if that one is busy."""
    try:
        return socket.create_server(
            (_LOOPBACK, DEFAULT_HTTP_PORT if http_port is None else http_port)
        )
    except OSError as error:
        if http_port is None and error.errno == errno.EADDRINUSE:
            return listen(0)
        raise UsageError(
            f"cannot serve on --http-port {http_port}: {os.strerror(error.errno or 0)}. "
            "Choose another port, or 0 for any free one"
        ) from error


def serve(name: str, listener: socket.socket, folder: Path, opens_browser: bool) -> None:
    """Print the page's address, and serve it until Ctrl-C or another ending signal."""
    with listener:
        asyncio.run(_serve(make_app(name, folder), listener, opens_browser))


async def _serve(app: web.Application, listener: socket.socket, opens_browser: bool) -> None:
    is_stopped = asyncio.Event()
    for number in (signal.SIGINT, *ending_signals()):
        asyncio.get_running_loop().add_signal_handler(number, is_stopped.set)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"
        print(address, flush=True)
        print("Open that address in a browser. Ctrl-C stops the monitor.", file=sys.stderr)
        # With no desktop, webbrowser would start a text browser in this very terminal.
        if opens_browser and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            threading.Thread(target=_open_browser, args=(address,), daemon=True).start()
        await is_stopped.wait()
    finally:
        await runner.cleanup()


def _open_browser(address: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(address)


def make_app(name: str, folder: Path) -> web.Application:
    """The application for the daemon ``name``; calibrations are recorded in ``folder``."""
    monitor = _Monitor(name, folder)
    app = web.Application(middlewares=[refuse_foreign], client_max_size=_LARGEST_REQUEST_BYTES)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(monitor.close_sockets)
    app.cleanup_ctx.append(monitor.follow_daemon)
    app.router.add_get("/live", monitor.feed)
    app.router.add_post("/calibration/{action}", monitor.act)
    app.router.add_post("/{action:lock|unlock}", monitor.act)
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
            raise web.HTTPBadRequest(text=user_message(error)) from error
        return web.json_response(answer)

    async def _act(self, action: str, body: bytes) -> dict[str, object]:
        calibrator = self._calibrator
        match action:
            case "choices":
                return {
                    "presets": PRESETS,
                    "repetitions": DEFAULT_REPETITIONS,
                    "hold_s": DEFAULT_HOLD_S,
                    "moving_warning": moving_warning(self._view.status),
                }
            case "duration":
                return {"duration_s": msgspec.json.decode(body, type=Plan).duration_s()}
            case "start":
                await calibrator.start(msgspec.json.decode(body, type=Plan))
            case "again" | "go-on":
                calibrator.answer(action)
            case "skip":
                calibrator.skip()
            case "lock" | "unlock":
                await asyncio.to_thread(set_locked, action == "lock", self._view.name)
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


@web.middleware
async def refuse_foreign(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Keep other web sites away: the page shows body signals, and can unlock and swap a model.

    A foreign Host means DNS rebinding; a foreign Origin, another site's script or form.
    """
    host = request.headers.get("Host", "")
    if not _LOOPBACK_HOST.fullmatch(host):
        raise web.HTTPForbidden(text="Foreign Host. Open this page as localhost or 127.0.0.1")
    own_origin = f"http://{host}".lower()
    if request.headers.get("Origin", own_origin).lower() != own_origin:
        raise web.HTTPForbidden(text="Foreign Origin. Only the monitor's own page may ask")
    return await handler(request)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
