"""What pyproject.toml declares. It needs only the standard library, since CI reads it before anything is installed."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def dependencies(*extras: str) -> list[str]:
    """The requirements of a plain install, and of those extras."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [*project["dependencies"], *(each for name in extras for each in project["optional-dependencies"][name])]
