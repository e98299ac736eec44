"""Whether the dependencies resolve to wheels on each system and processor, with nothing to compile. Needs uv.

python -m tools.wheels [PYTHON_VERSION...]
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PLATFORMS = {
    "Linux on x86-64": "x86_64-manylinux_2_28",
    "Linux on ARM": "aarch64-manylinux_2_28",
    "macOS on x86-64": "x86_64-apple-darwin",
    "macOS on ARM": "aarch64-apple-darwin",
    "Windows on x86-64": "x86_64-pc-windows-msvc",
    "Windows on ARM": "aarch64-pc-windows-msvc",
}
_PROJECT = Path(__file__).parent.parent / "pyproject.toml"
_OLDEST_MACOS = {"x86_64-apple-darwin": "15.0", "aarch64-apple-darwin": "14.0"}
_NOTED = "opencv-python", "numba", "av"


def resolve(platform: str, python: str) -> tuple[bool, str]:
    """Whether it works, with the versions that it comes to or the package that stands in the way."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(_PROJECT), "--only-binary", ":all:", "--no-annotate"]
    command += ["--python-platform", platform, "--python-version", python, "--no-python-downloads"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": _OLDEST_MACOS.get(platform, "")}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        blamed = re.search(r"Because (?:only the following versions of |all versions of |only )?([\w-]+)", done.stderr)
        return False, blamed[1] if blamed else done.stderr.strip()
    return True, ", ".join(line for line in done.stdout.splitlines() if line.partition("==")[0] in _NOTED)


def main() -> None:
    for name, platform in PLATFORMS.items():
        for python in sys.argv[1:] or ("3.11", "3.13", "3.14"):
            works, detail = resolve(platform, python)
            print(f"{name}, Python {python}: {'wheels, with' if works else 'NO wheel of'} {detail}", flush=True)


if __name__ == "__main__":
    main()
