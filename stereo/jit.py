"""How the kernels of both packages are compiled, cached and called.

The cache on disk is only ever a help: whatever is wrong with it, the kernel is compiled again.

Numba's cache notices an edit only in a kernel's own file. So a kernel calls no kernel of another file, and a checksum
of the files of helpers is part of each kernel's name in the cache.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import cv2
import numba
import numpy as np
from numba.core import caching, event
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from stereo import compiling
from stereo.checksum import sealed, unsealed
from stereo.threads import together

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_LEAST_BAND_BYTES = 400_000  # below this, waking a thread costs more than it saves
_HELPER_FILES = [Path(__file__).with_name(name) for name in ("jit.py", "vectors.py", "lanes.py")]
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

# When glibc frees a block this large, it keeps smaller ones for the next picture. It would else give them back to the
# system, and getting them again costs half as much as binarizing.
bytes(16 << 20)

_kernels: set[Callable[..., Any]] = set()  # to tell them from what the calling program compiles


def kernel_decorator(*other_files: str) -> Callable[[Function], Function]:
    """A decorator like `kernel`, for kernels that also take code or constants from the other files."""
    checksum = zlib.crc32(b"".join(file.read_bytes() for file in [*_HELPER_FILES, *map(Path, other_files)]))

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{checksum:08x}"
        _kernels.add(function)
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
        with suppress(RuntimeError):  # no folder can be written
            compiled._cache = _KernelCache(function)
        return cast(Function, compiled)

    return decorate


kernel = kernel_decorator()
"""Compile a function at its first call, to run without the GIL, and keep the machine code on disk."""


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It can't allocate, so it counts no references and compiles quickly."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """Compile a helper that makes arrays of its own."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous, read-only view. Kernels get all inputs that way, or numba would compile them for both kinds."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def over_bands(rows: Callable[..., None], image: NDArray[Any], *arguments: Any) -> None:
    """Call `rows(image, *arguments, top, bottom)` for bands of rows, one for each thread."""
    job = partial(rows, read_only(image), *arguments)
    height = len(image)
    count = max(1, min(cv2.getNumThreads(), image.nbytes // _LEAST_BAND_BYTES, height))
    together([partial(job, *band) for band in pairwise(height * band // count for band in range(count + 1))])


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func in _kernels:
            compiling.note(happening.is_start)

    on_end = on_start


event.register("numba:compile", _CompileListener())


# The next two classes extend private ones of numba, so pyproject.toml bounds its version. Its public `cache=True` has
# no hook for what they add. It crashes on damaged machine code, raises on a torn file or a full disk, and makes a
# start half as long again (1.0 s against 0.67 s).


class _SealedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """One kernel's files, with checksums. Numba doesn't sync them, so a power cut can leave holes in their code."""

    def save(self, key: Any, data: Any) -> None:
        # The key is stored too, since two processes that save other signatures at once can choose the same file.
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None

    def _dump(self, content: Any) -> bytes:
        return sealed(super()._dump(content))

    def _load_data(self, name: str) -> Any:
        data = unsealed(Path(self._data_path(name)).read_bytes())  # numba takes an OSError for a miss
        return pickle.loads(data) if data else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a torn pickle raises all kinds
            return {}


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, source_stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load all that it needs for compiling, which takes longer than all else in a start.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(error.strerror)


@cache
def _warn_once(cause: str) -> None:
    advice = "so each start compiles them again. NUMBA_CACHE_DIR names another folder for them."
    log.warning("Can't keep the compiled kernels (%s), %s", cause, advice)
