"""Serves the page on loopback until the process is told to stop."""

import asyncio
import errno
import os
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from emgd.daemon.errors import UsageError
from emgd.daemon.signals import ending_signals
from emgd.daemon.tools.monitor import DEFAULT_HTTP_PORT
from emgd.daemon.tools.monitor.server import make_app

_LOOPBACK = "127.0.0.1"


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
