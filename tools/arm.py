"""Whether the kernels give the same bytes on 64-bit ARM, which qemu stands in for. Needs Debian and qemu-user-static.

    python -m tools.arm [--work DIR] [METHOD...]

It fetches Debian's Python for ARM and the ARM wheels of the versions in use, and installs nothing outside DIR.
"""

import argparse
import hashlib
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

import stream

_ROOT = Path(__file__).parent.parent
_PACKAGES = "numba", "llvmlite", "numpy", "pydantic", "lazy-loader", "tomli-w"
_USUAL = "sauvola", "percentile", "guided-sauvola", "learned"


def digests(picture: Path, methods: list[stream.MethodName]) -> dict[str, str]:
    """Of each method's result, with its defaults."""
    gray = np.load(picture)
    return {name: hashlib.sha256(stream.binarize(gray, name).tobytes()).hexdigest() for name in methods}


def fetch_system(root: Path) -> None:
    apt = root / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    settings = {"APT::Architecture": "arm64", "APT::Architectures::": "arm64", "Dir::State::status": os.devnull}
    settings |= {"Dir::State": str(apt), "Dir::Cache": str(apt), "Debug::NoLocking": "1"}
    command = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*command, "update"], check=True)
    subprocess.run([*command, "install", "-dy", "--no-install-recommends", "python3", "libstdc++6"], check=True)
    for package in apt.glob("archives/*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)


def fetch_wheels(root: Path) -> None:
    python = (root / "usr/bin/python3").resolve().name.removeprefix("python")
    wanted = [*(f"{name}=={version(name)}" for name in _PACKAGES), "opencv-python-headless"]
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", f"--target={root}/wheels"]
    platforms = (f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28"))
    subprocess.run([*command, f"--python-version={python}", *platforms, *wanted], check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(_USUAL))
    parser.add_argument("--work", type=Path, default=Path("build/arm"))
    arguments = parser.parse_args()
    root = arguments.work.resolve()
    picture = root / "picture.npy"
    if platform.machine() == "aarch64":
        print(json.dumps(digests(picture, arguments.methods)))
        return 0
    if not (root / "wheels").exists():
        fetch_system(root)
        fetch_wheels(root)
    from stream.sources.generated.scene import Scene  # drawn once, since drawing may differ between processors

    gray = Scene(960, 540, letter=0.04).view().copy()
    gray[300:380, 300:600] //= 4  # a solid
    np.save(picture, gray)
    command = ["qemu-aarch64-static", "-L", root, root / "usr/bin/python3", "-m", "tools.arm", *sys.argv[1:]]
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": f"{root}/wheels:{_ROOT}",
        "NUMBA_CACHE_DIR": f"{root}/cache",
    }
    theirs = json.loads(subprocess.check_output(command, env=environment | {"NUMBA_CPU_NAME": "cortex-a72"}))
    ours = digests(picture, arguments.methods)
    for name in arguments.methods:
        print(f"{name}: {'the same' if ours[name] == theirs[name] else 'OTHER'} bytes")
    return int(ours != theirs)


if __name__ == "__main__":
    sys.exit(main())
