"""Install the project as users do, outside the checkout. Each way gets an environment of its own. It needs git.

python -m tools.installs wheel git     build a wheel, and take HEAD from a git URL; run the demo from each
python -m tools.installs oldest [PYTEST_ARGUMENT...]     the tests, with the oldest versions that are allowed
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.project import ROOT, dependencies

_SCRIPTS = "Scripts" if os.name == "nt" else "bin"


def environment_with(folder: Path, *requirements: object) -> Path:
    """Returns its folder of programs."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", str(folder / _SCRIPTS / "python"), "install", "--quiet"]
    subprocess.run([*pip, *map(str, requirements)], check=True)
    return folder / _SCRIPTS


def run_the_demo(folder: Path, requirement: object) -> None:
    programs = environment_with(folder / "environment", requirement)
    without_the_checkout = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    demo = [programs / "inkstream", "demo", "--frames", "5", "--crop", "--preview", "127.0.0.1:0"]
    subprocess.run(demo, cwd=folder, env=without_the_checkout, check=True)  # type: ignore[arg-type]
    if not list(folder.glob("out/*/left/*.png")):
        sys.exit(f"error: The demo from {requirement} wrote no page.")


def lower_bounds() -> list[str]:
    """Of what users install, each as an exact requirement."""
    return [
        re.sub(r">=([^,;]+)[^;]*", r"==\1", each, count=1)
        for each in dependencies("cluster", "heic", "ppocr")
        if ">=" in each
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if sys.argv[1:2] == ["oldest"]:
            programs = environment_with(ROOT / "build/oldest", *lower_bounds(), "--editable", f"{ROOT}[test]")
            kernels = {"NUMBA_CACHE_DIR": str(ROOT / "build/oldest/kernels")}
            tests = [programs / "python", "-m", "pytest", "-n", "2", *sys.argv[2:]]
            return subprocess.call(tests, cwd=ROOT, env=os.environ | kernels)  # type: ignore[arg-type]
        if "wheel" in sys.argv:
            subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, ROOT], check=True)
            run_the_demo(folder / "wheel", next(folder.glob("*.whl")))
        if "git" in sys.argv:
            head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
            run_the_demo(folder / "git", f"git+{ROOT.as_uri()}@{head}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
