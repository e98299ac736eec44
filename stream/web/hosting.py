"""Serving a page from a thread, to those who have its token."""

import asyncio
import ipaddress
import os
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web
from yarl import URL

from stream.errors import InkstreamError
from stream.nodes.wire.address import Address
from stream.settings.groups import PreviewSettings
from stream.storage.secret import is_same, proof, user_secret

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

_USUAL = Address("127.0.0.1", 8080)
_TOKEN_DIGITS = 24
_PAGE = Path(__file__).with_name("static")
# Named here because Windows takes types from its registry, where .js can be text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


@contextmanager
def hosting(application: web.Application, settings: PreviewSettings) -> Iterator[str]:
    """Serve from a thread, and give the address to open."""
    listener, address = _listen(settings.preview)
    token = settings.token or os.environ.get("INKSTREAM_TOKEN", "")
    is_local = address.is_loopback and not token  # with a token of the user's choice, it may be behind a proxy
    if not (token or (settings.insecure and address.is_loopback)):
        token = proof(user_secret(), "preview")[:_TOKEN_DIGITS]
    loop = asyncio.new_event_loop()
    application.middlewares.append(_guard(token, address.port, is_local))
    application.add_routes([web.get("/{name:[a-z.]+}", _asset)])
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, name="preview", daemon=True)
    thread.start()
    shown = Address(socket.gethostname(), address.port) if address.host in ("0.0.0.0", "::") else address
    try:
        yield f"http://{shown}/" + (f"?token={quote(token)}" if token else "")
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def is_private(settings: PreviewSettings) -> bool:
    """Whether only this machine's own user can open the page."""
    is_local = settings.preview == "auto" or Address.parse(settings.preview).is_loopback
    return is_local and not (settings.token or settings.insecure or os.environ.get("INKSTREAM_TOKEN"))


def page_file(name: str) -> web.Response:
    """One of the files that browsers are sent."""
    file = _PAGE / name
    if file.suffix not in _TYPES or not file.is_file():
        raise web.HTTPNotFound
    return web.Response(body=file.read_bytes(), content_type=_TYPES[file.suffix], charset="utf-8")


async def _asset(request: web.Request) -> web.Response:
    return page_file(request.match_info["name"])


def _listen(wanted: str) -> tuple[socket.socket, Address]:
    address = _USUAL if wanted == "auto" else Address.parse(wanted)
    try:
        family = socket.AF_INET6 if address.is_v6 else socket.AF_INET
        listener = socket.create_server((address.numeric().host, address.port), family=family)
    except OSError as error:
        if wanted == "auto":
            return _listen("127.0.0.1:0")
        raise InkstreamError(f"Can't serve the preview on {address}: {os.strerror(error.errno or 0)}.") from None
    return listener, Address(address.host, listener.getsockname()[1])


def _guard(token: str, port: int, is_local: bool) -> Any:
    """The middleware that turns away other sites, and anyone without the token if there is one."""
    cookie = f"inkstream-{port}"  # browsers share a host's cookies between its ports

    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Any site that the user visits can point its own name at 127.0.0.1, or open a WebSocket to it.
        if is_local and not _names_loopback(request.host):
            raise web.HTTPForbidden(text="This preview answers only to localhost.")
        if request.headers.get("Origin", f"//{request.host}").partition("//")[2] != request.host:
            raise web.HTTPForbidden(text="This preview answers only to its own page.")
        offered = request.query.get("token") or request.cookies.get(cookie, "")
        if token and not is_same(offered, token):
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
