"""Where `--deliver` sends a document: a folder, a web address, or any file system that fsspec knows."""

import asyncio
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote, urlsplit

from stream.errors import BadValue, InkstreamError
from stream.sinks.sorting import FinishedDocument
from stream.storage.files import write_file
from stream.text import without_secrets

AUTHORIZATION = "INKSTREAM_DELIVER_AUTHORIZATION"
PATIENCE_SECONDS = 60
"""A server that is silent for so long is tried again."""

Destination: TypeAlias = Callable[[FinishedDocument], None]

_NEVER_TAKEN = 400, 409, 413, 415, 422  # these are about the document; any other may pass, or be mended
_WHOLE_AT_ONCE = "s3", "s3a", "gs", "gcs", "az", "abfs"  # an object appears only when it is complete


class NeverTaken(InkstreamError):
    """The destination has refused a document, and would do so again."""


def destination_of(address: str) -> Destination:
    """What sends a document there. `env:NAME` stands for an address that holds a secret."""
    if is_named := address.startswith("env:"):
        if not (given := os.environ.get(address[4:], "").strip()):
            raise BadValue(f"--deliver: the environment variable {address[4:]:.100} is empty.")
        address = given
    if not (found := re.match(r"([A-Za-z][\w+]+)://", address)):
        return partial(_to_folder, Path(address))
    if ":" in urlsplit(address).netloc.rpartition("@")[0] and not is_named:
        raise BadValue("--deliver: others could read that password. Put the address in a variable, and give env:NAME.")
    if found[1].lower() in ("http", "https"):
        return lambda document: asyncio.run(_post(address, document))
    try:
        import fsspec

        fsspec.get_filesystem_class(found[1])
    except ImportError:
        raise BadValue(f'--deliver to {found[0]} needs the `remote` extra: pip install ".[remote]"') from None
    except ValueError:
        raise BadValue(f"--deliver: {without_secrets(address)} is of no kind that fsspec knows.") from None
    return partial(_to_file_system, address)


def _files(document: FinishedDocument) -> list[tuple[str, bytes]]:
    """The description comes first, so that whoever sees the PDF finds it."""
    return [(f"{document.id}.json", document.description), (f"{document.id}.pdf", document.pdf)]


def _to_folder(folder: Path, document: FinishedDocument) -> None:
    for name, content in _files(document):
        write_file(folder / name, content)


async def _post(address: str, document: FinishedDocument) -> None:
    import aiohttp  # slow to import

    form = aiohttp.FormData(quote_fields=False)
    (json_name, description), (pdf_name, pdf) = _files(document)
    form.add_field("document", pdf, filename=pdf_name, content_type="application/pdf")
    form.add_field("metadata", description, filename=json_name, content_type="application/json")
    headers = {"Idempotency-Key": quote(document.id)}
    if authorization := os.environ.get(AUTHORIZATION, "").strip():
        headers["Authorization"] = authorization
    timeout = aiohttp.ClientTimeout(sock_connect=PATIENCE_SECONDS, sock_read=PATIENCE_SECONDS)
    async with (
        aiohttp.ClientSession(timeout=timeout) as session,
        session.post(address, data=form, headers=headers, allow_redirects=False) as answer,
    ):
        if not 200 <= answer.status < 300:
            raise (NeverTaken if answer.status in _NEVER_TAKEN else InkstreamError)(f"HTTP status {answer.status}")


def _to_file_system(address: str, document: FinishedDocument) -> None:
    import fsspec

    # A kept connection may have died since the last document.
    files, folder = fsspec.url_to_fs(address.rstrip("/"), skip_instance_cache=True)
    is_atomic = address.partition(":")[0] in _WHOLE_AT_ONCE
    if not is_atomic:
        files.makedirs(folder, exist_ok=True)
    for name, content in _files(document):
        files.pipe_file(f"{folder}/{name}" if is_atomic else f"{folder}/.{name}.partial", content)
        if not is_atomic:
            files.mv(f"{folder}/.{name}.partial", f"{folder}/{name}")
