"""How the matchers' kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import extending

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache notices an edit only in a kernel's own file, so this one's checksum goes into each kernel's name.
_CHECKSUM = zlib.crc32(Path(__file__).with_name("lanes.py").read_bytes())
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call, and cache on disk where any folder allows it."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that writes LLVM's instructions into the kernel that calls it."""
    return cast(Callable[..., Any], extending.intrinsic(definition))
