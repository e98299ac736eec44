"""The user's secret, which lets their own programs into a hub or a preview on this machine, and nobody else's."""

import hmac
import os
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path

from stream.storage.files import make_private_folder, state_folder, write_file

VARIABLE = "INKSTREAM_SECRET"


def secret_file() -> Path:
    """The file that holds it, as one line of text."""
    return state_folder() / "secret-1"  # the number is the format's version


def user_secret() -> str:
    """The secret, which is made when it is first needed. Where it can't be kept, it is this process's alone."""
    if given := os.environ.get(VARIABLE, "").strip():
        return given
    file = secret_file()
    with suppress(OSError):
        return _stored(file) or _make(file)
    return _passing_secret()


def proof(secret: str, *words: object) -> str:
    """What only those who know the secret can make of those words."""
    return hmac.new(os.fsencode(secret), " ".join(map(str, words)).encode(), "sha256").hexdigest()


def is_same(offered: str, expected: str) -> bool:
    """Whether two secrets or proofs are equal, in a time that tells nothing of either."""
    return hmac.compare_digest(offered.encode(errors="replace"), expected.encode(errors="replace"))


def _stored(file: Path) -> str:
    return file.read_text("ascii", errors="replace").strip() if file.exists() else ""


def _make(file: Path) -> str:
    from filelock import FileLock  # slow to import

    make_private_folder(file.parent)
    with FileLock(file.with_suffix(".lock")):  # several nodes may be started at once
        if not _stored(file):
            file.touch(0o600)  # the file that replaces it keeps this mode
            write_file(file, f"{secrets.token_hex(32)}\n".encode())
    return _stored(file)


@cache
def _passing_secret() -> str:
    return secrets.token_hex(32)
