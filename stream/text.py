"""Users' text on its way to a terminal or a log: it stays on one line, and gives no password away."""

import logging
import re
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

# Control characters, line breaks, overrides of the writing direction, and the stray bytes of a file name.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]{1,20}(?::/+|//)")  # also mistyped, but not a drive letter
_DRIVE = re.compile(r"[A-Za-z]:[\\/]")
_SECRET_FIELD = re.compile(r"(?is)(pass(?:word|wd)?|pwd|token|key)=.*")


stream_name = ContextVar("stream_name", default="")
"""Where a process has several streams, the one that this thread works for. Its lines in the log start with that."""


def printable(text: str) -> str:
    """The text with each character that could forge a line or steer a terminal spelt out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 page" and "2 pages"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def without_secrets(address: str) -> str:
    """An address as it may be shown, however mistyped: only its scheme, host and port.

    Any word of its path or query may be a key. An ordinary path comes back as it is.
    """
    scheme = found[0] if (found := _SCHEME.match(address)) else ""
    rest = address.removeprefix(scheme)
    has_login = ":" in rest.rpartition("@")[0] and not _DRIVE.match(rest)
    if not (scheme or has_login or "=" in rest.partition("?")[2] or _SECRET_FIELD.search(rest)):
        return address
    # A password may hold / ? or @, so all before the last @ goes.
    login, _, after = rest.rpartition("@")
    if re.search("[/?]", login):
        return f"{scheme}***"  # that @ may as well be inside a key in the path or the query
    place, *path = re.split("[/?#;&]", after, maxsplit=1)
    return scheme + _SECRET_FIELD.sub(r"\1=***", place) + ("/***" if any(path) else "")


class PrintableFormatter(logging.Formatter):
    """Keeps each record to one line, and indents a traceback under it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        if (name := stream_name.get()) and not record.message.startswith(name):
            record.message = f"{name}: {record.message}"
        return printable(super().formatMessage(record))

    def formatException(self, details: Any) -> str:
        return "\n".join(f"    {printable(line)}" for line in super().formatException(details).split("\n"))


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many others there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
