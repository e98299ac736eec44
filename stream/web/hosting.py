"""Serving a page from a thread, to those who may see it."""

import asyncio
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from stream.errors import InkstreamError
from stream.nodes.wire.address import Address
from stream.settings.groups import PreviewSettings
from stream.web.access import guard

_USUAL = Address("127.0.0.1", 8080)
_PAGE = Path(__file__).with_name("static")
# Named here because Windows takes types from its registry, where .js can be text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


@contextmanager
def hosting(application: web.Application, config: PreviewSettings) -> Iterator[str]:
    """Serve from a thread, and give the address to open."""
    listener, address = _listen(config.preview)
    token = config.token or os.environ.get("INKSTREAM_TOKEN", "")
    token = token or ("" if address.is_loopback else secrets.token_urlsafe(16))
    loop = asyncio.new_event_loop()
    application.middlewares.append(guard(token, address.port))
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
