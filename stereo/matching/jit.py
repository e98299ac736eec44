"""How the matchers' kernels are compiled."""

from pathlib import Path

from stereo.jit import compiler, intrinsic

__all__ = ["intrinsic", "kernel"]

kernel = compiler(Path(__file__).with_name("lanes.py"))
