"""The code of earlier releases, from git's history."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMITS = {1: "f577775", 2: "c7c9da3"}
ROOT = Path(__file__).resolve().parent.parent


def archive_of(release: int, *paths: str) -> tarfile.TarFile:
    """Raises `LookupError` if this checkout lacks the release's commit, as a shallow clone does."""
    taken = subprocess.run(["git", "archive", COMMITS[release], *paths], cwd=ROOT, capture_output=True)
    if taken.returncode:
        cause = taken.stderr.decode(errors="replace").strip()
        raise LookupError(f"this checkout lacks release {release}'s commit: {cause}")
    return tarfile.open(fileobj=io.BytesIO(taken.stdout))
