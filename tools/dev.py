"""Make .venv, install inkstream into it, and run something there. Needs nothing but Python.

python3 tools/dev.py demo [ARGS]    inkstream demo ARGS
python3 tools/dev.py test [ARGS]    the tests; ARGS go to pytest
python3 tools/dev.py lint           ruff and mypy
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
EXTRAS = {"demo": "", "test": "[test]", "lint": "[test,lint]"}


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1] not in EXTRAS:
        print(__doc__, file=sys.stderr)
        return 2
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("error: inkstream needs Python 3.11 or newer.")
    command, *arguments = sys.argv[1:]
    install(EXTRAS[command])
    if command == "demo":
        return hand_over("-P", "-m", "stream", "demo", *arguments)
    os.chdir(ROOT)
    if command == "test":
        # Where Python writes no bytecode, each of the tests' processes would compile the source again.
        succeeds("-m", "compileall", "stream", "stereo")
        return hand_over("-m", "pytest", "-n", "2", *arguments)
    checks = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"])
    return max(subprocess.call([PYTHON, "-m", *check]) for check in checks)


def install(extras: str) -> None:
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "stream/__init__.py"))
    wanted += f"{ROOT}{extras}".encode()
    stamp = VENV / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Installing into .venv ...", file=sys.stderr)
    if not succeeds("-m", "pip", "--version") and subprocess.call([sys.executable, "-m", "venv", "--clear", VENV]):
        sys.exit("error: Can't make .venv. On Debian and Ubuntu, install python3-venv.")
    pip("install", "--no-compile", "--editable", f"{ROOT}{extras}")
    # pip would compile on one core, and the packages' own tests too, which are half of their code.
    succeeds("-m", "compileall", "-j0", "-x", r"site-packages[/\\].*[/\\]tests[/\\]", str(VENV))
    if not succeeds("-c", "import cv2"):  # a server has no libGL
        pip("uninstall", "--yes", "opencv-python")
        pip("install", "--force-reinstall", "--no-deps", "opencv-python-headless")
    stamp.touch()


def succeeds(*arguments: str) -> bool:
    return Path(PYTHON).exists() and subprocess.run([PYTHON, *arguments], capture_output=True).returncode == 0


def pip(*arguments: str) -> None:
    if subprocess.call([PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]):
        sys.exit("error: pip failed; its own message is above.")


def hand_over(*arguments: str) -> int:
    if os.name == "posix":
        os.execv(PYTHON, [PYTHON, *arguments])
    signal.signal(signal.SIGINT, lambda *_: None)  # the child gets Ctrl-C too, and ends in its own time
    return subprocess.call([PYTHON, *arguments])


if __name__ == "__main__":
    sys.exit(main())
