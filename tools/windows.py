"""Run the quick tests, or any command, on Windows' own CPython under Wine.

    python -m tools.windows [PYTEST_ARGUMENT...]
    python -m tools.windows --python -m stream demo

It needs x86-64 Linux with wine, micromamba and binutils-mingw-w64-x86-64.
All that it fetches goes to build/windows. Tests that need a Linux program are skipped.
"""

import os
import subprocess
import sys
from pathlib import Path

from tools.project import ROOT, dependencies

FOLDER = ROOT / "build/windows"
_PYTHON_VERSION = "3.12"
_FOR_TESTS = (
    "pytest pytest-xdist hypothesis psutil pillow-heif scikit-image scikit-learn distributed playwright pypdf".split()
)
_ONLY_ON_WINDOWS = "colorama", "cv2-enumerate-cameras", "tzdata"  # pip judges markers by the system that it runs on
_PASSED_ON = "PATH", "HOME", "OPENCV_IPP", "OPENCV_CPU", "OPENBLAS_CORETYPE", "NUMBA_CPU"
_COPY_WITHOUT_WINDOWS = "import _winapi; del _winapi.CopyFile2"  # Wine 8 crashes in it, and shutil can do without


def install() -> None:
    """Unless that is done."""
    wanted = [*dependencies(), *_FOR_TESTS]
    stamp, python = FOLDER / "installed", FOLDER / "python"
    if stamp.exists() and stamp.read_text() == str(wanted):
        return
    create = ["micromamba", "create", "-qy", "--platform", "win-64", "-c", "conda-forge", "-p", str(python)]
    subprocess.run([*create, f"python={_PYTHON_VERSION}"], check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--upgrade", "--only-binary=:all:"]
    where = ["--platform=win_amd64", f"--python-version={_PYTHON_VERSION}", f"--target={python}/Lib/site-packages"]
    subprocess.run([*pip, *where, *wanted, *_ONLY_ON_WINDOWS], check=True)
    subprocess.run(["wine", "winecfg", "-v", "win10"], env=environment(), check=True, capture_output=True)
    _add_random_numbers(python)
    (python / "Lib/site-packages/sitecustomize.py").write_text(_COPY_WITHOUT_WINDOWS)
    stamp.write_text(str(wanted))


def _add_random_numbers(folder: Path) -> None:
    """Rust, and so pydantic, needs a library that Wine 8 lacks. This one passes its one function on."""
    (exports := folder / "bcryptprimitives.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    subprocess.run(
        ["x86_64-w64-mingw32-ld", "--shared", "-e", "0", exports, "-o", exports.with_suffix(".dll")], check=True
    )


def windows_path(path: Path) -> str:
    return "Z:" + str(path.resolve()).replace("/", "\\")


def environment() -> dict[str, str]:
    """Without `CI`, under which a test fails if it lacks a program."""
    own = {
        "WINEPREFIX": str(FOLDER / "prefix"),
        "LANG": "C.UTF-8",
        "WINEDEBUG": "-all",
        # No offer to download, and no debugger. Wine's WMI crashes, and its C library lacks what NumPy needs.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe,wbemprox=;ucrtbase=n,b",
        "WINEPATH": windows_path(FOLDER / "python/Library/bin"),
        "PYTHONPATH": windows_path(ROOT),
        "NUMBA_CACHE_DIR": windows_path(FOLDER / "kernels"),
    }
    if data := os.environ.get("INKSTREAM_DATA"):
        own["INKSTREAM_DATA"] = windows_path(Path(data))
    return {name: value for name, value in os.environ.items() if name.startswith(_PASSED_ON)} | own


def python_command(*arguments: object) -> list[str]:
    return ["wine", str(FOLDER / "python/python.exe"), *map(str, arguments)]


def main() -> int:
    install()
    given = sys.argv[1:]
    arguments = (
        given[1:] if given[:1] == ["--python"] else ["-m", "pytest", "-n", "2", "-p", "no:cacheprovider", *given]
    )
    pipe = subprocess.PIPE  # under Wine, Python can't start on a file
    with subprocess.Popen(
        python_command(*arguments), env=environment(), stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT
    ) as python:
        assert python.stdout
        while printed := os.read(python.stdout.fileno(), 4096):
            os.write(1, printed)
    return python.returncode


if __name__ == "__main__":
    sys.exit(main())
