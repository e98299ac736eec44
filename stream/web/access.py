"""Who may see the preview: this machine's browser, or anyone with the token."""

import ipaddress
import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from yarl import URL

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def guard(token: str, port: int) -> Any:
    """The middleware that turns away other sites, and anyone without the token if there is one."""
    cookie = f"inkstream-{port}"  # browsers share a host's cookies between its ports

    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Any site that the user visits can point its own name at 127.0.0.1, or open a WebSocket to it.
        if not token and not _names_loopback(request.host):
            raise web.HTTPForbidden(text="This preview answers only to localhost.")
        if request.headers.get("Origin", f"//{request.host}").partition("//")[2] != request.host:
            raise web.HTTPForbidden(text="This preview answers only to its own page.")
        offered = request.query.get("token") or request.cookies.get(cookie, "")
        if token and not secrets.compare_digest(offered.encode(errors="replace"), token.encode()):
            raise web.HTTPUnauthorized(text="Open the address that inkstream printed, with its ?token=.")
        response = await handler(request)
        if not response.prepared:
            response.headers.update(HEADERS)
            if token:
                response.set_cookie(cookie, token, httponly=True, samesite="Strict")
        return response

    return check


def _names_loopback(host: str) -> bool:
    try:
        name = URL(f"http://{host}").host or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
