"""Whether the kernels give the same results on 64-bit ARM, which qemu stands in for. Needs Debian and qemu-user-static.

    python -m tools.arm [--work DIR] [METHOD...]

It fetches Debian's Python for ARM and the dependencies' wheels for it, and installs nothing outside DIR.
"""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import stereo
import stream
from tools.project import ROOT, dependencies

_PINNED = "numba", "llvmlite", "numpy"
_USUAL = "sauvola", "percentile", "guided-sauvola", "learned"
_ROUNDING = 1e-4  # pixels of disparity; OpenCV's filters round floats differently on each processor


def results(pair: Path, methods: list[stream.MethodName]) -> dict[str, Any]:
    """Each method's page, with its defaults, and each matcher's disparity."""
    left, right = np.load(pair)
    return {
        **{name: stream.binarize(left, name) for name in methods},
        "the gray matcher": stereo.match(left, right),
        "the ink matcher": stereo.match(stream.binarize(left), stream.binarize(right)),
    }


def largest_difference(first: NDArray[Any], second: NDArray[Any]) -> float:
    """The largest difference at any pixel; infinite if only one of the two has a value there."""
    if (np.isnan(first) != np.isnan(second)).any():
        return np.inf
    return float(np.nanmax(np.abs(first.astype(float) - second)))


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
    wanted = [need.replace("opencv-python", "opencv-python-headless") for need in dependencies()]
    wanted += [f"{name}=={version(name)}" for name in _PINNED]
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", f"--target={root}/wheels"]
    platforms = (f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28"))
    subprocess.run([*command, f"--python-version={python}", *platforms, *wanted], check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(_USUAL))
    parser.add_argument("--work", type=Path, default=Path("build/arm"))
    arguments = parser.parse_args()
    root = arguments.work.resolve()
    pair = root / "pair.npy"
    on_arm = root / "results.npz"
    if platform.machine() == "aarch64":
        np.savez(on_arm, **results(pair, arguments.methods))
        return 0
    if not (root / "wheels").exists():
        fetch_system(root)
        fetch_wheels(root)
    from stream.sources.scene import Scene

    views = np.stack(Scene(960, 540, letter=0.04).pair())
    views[:, 300:380, 300:600] //= 4  # a solid
    np.save(pair, views)
    command = ["qemu-aarch64-static", "-L", root, root / "usr/bin/python3", "-m", "tools.arm", *sys.argv[1:]]
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": f"{root}/wheels:{ROOT}",
        "NUMBA_CACHE_DIR": f"{root}/cache",
    }
    subprocess.run(command, env=environment | {"NUMBA_CPU_NAME": "cortex-a72"}, check=True)
    ours = results(pair, arguments.methods)
    theirs = np.load(on_arm)
    differences = {name: largest_difference(ours[name], theirs[name]) for name in ours}
    for name, difference in differences.items():
        print(f"{name}: differs by up to {difference:.1g}" if difference else f"{name}: the same")
    return int(max(differences.values()) > _ROUNDING)


if __name__ == "__main__":
    sys.exit(main())
