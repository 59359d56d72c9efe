"""Keeps other web sites away from the page, which shows body signals and can swap a model."""

import re

from aiohttp import web
from aiohttp.typedefs import Handler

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


@web.middleware
async def refuse_foreign(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A foreign Host means DNS rebinding; a foreign Origin, another site's script or form."""
    host = request.headers.get("Host", "")
    if not _LOOPBACK_HOST.fullmatch(host):
        raise web.HTTPForbidden(text="Foreign Host. Open this page as localhost or 127.0.0.1")
    own_origin = f"http://{host}".lower()
    if request.headers.get("Origin", own_origin).lower() != own_origin:
        raise web.HTTPForbidden(text="Foreign Origin. Only the monitor's own page may ask")
    return await handler(request)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
