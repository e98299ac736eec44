"""How kernels are compiled and called.

Numba's cache notices an edit only in a kernel's own file. So a kernel calls no kernel of another file, and the
files of helpers are part of each kernel's name in the cache.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import cv2
import numba
import numpy as np
from numba.core import cgutils, event
from numpy.typing import NDArray

from stereo.jit import compiler
from stereo.jit import intrinsic as intrinsic
from stereo.threads import together
from stream.page.kernels import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_LINE = 64  # bytes
_LEAST_BAND_BYTES = 400_000  # below this, waking a thread costs more than it saves
_SHARED_FILES = ("jit.py", "vectors.py", "lines.py", "convolution.py")

kernel = compiler(*(Path(__file__).with_name(name) for name in _SHARED_FILES))


def helper(function: Function) -> Function:
    """A function that only kernels call. It can't allocate, so it counts no references and is quick to compile."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inlined(function: Function) -> Function:
    """A helper that is compiled into the kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@intrinsic
def use_widest_vectors(_: Any) -> Any:
    """Call it first in a kernel. Left alone, LLVM fills only half of an AVX-512 register."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add knows no such name

    return numba.types.void(), generate


@intrinsic
def zeros(_: Any, count: Any, dtype: Any) -> Any:
    """As `np.zeros`, on a cache line. Numba's own takes a fifth of a second to compile for each type."""
    kind = numba.types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        item = context.get_constant(numba.types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        size, array = builder.mul(arguments[0], item), context.make_array(kind)(context, builder)
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _CACHE_LINE)
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, size, 0)
        start = builder.bitcast(data, array.data.type)
        context.populate_array(array, data=start, shape=[arguments[0]], strides=[item], itemsize=item, meminfo=memory)
        return array._getvalue()

    return kind(numba.types.intp, dtype), generate


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line, since a vector load across two costs double."""
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % _CACHE_LINE :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba compiles again for read-only arrays, so inputs always come that way."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def over_bands(rows: Callable[..., None], image: NDArray[Any], *arguments: Any) -> None:
    """Call `rows(image, *arguments, top, bottom)` for bands of rows, one for each thread."""
    job, height = partial(rows, read_only(image), *arguments), len(image)
    count = max(1, min(cv2.getNumThreads(), image.nbytes // _LEAST_BAND_BYTES, height))
    together([partial(job, *band) for band in pairwise(height * band // count for band in range(count + 1))])


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        self._note(started, True)

    def on_end(self, ended: Any) -> None:
        self._note(ended, False)

    def _note(self, happening: Any, started: bool) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith((__package__, "stereo.")):
            compiling.note(started)


event.register("numba:compile", _CompileListener())
