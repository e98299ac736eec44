"""Compiling kernels, with a cache on disk that is only ever a help: whatever is wrong with it, they are compiled."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, extending
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def compiler(*helpers: Path, **options: Any) -> Callable[[Function], Function]:
    """A decorator. Numba notices an edit only in a kernel's own file, so that of the `helpers` goes into its name."""
    checksum = zlib.crc32(b"".join(file.read_bytes() for file in helpers))

    def kernel(function: Function) -> Function:
        function.__qualname__ += f"_{checksum:08x}"
        compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        with suppress(RuntimeError):  # no folder can be written
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return kernel


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that writes LLVM's portable instructions into the kernel that calls it."""
    return cast(Callable[..., Any], extending.intrinsic(definition))


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Numba doesn't sync them, so a power cut can leave holes in their machine code. Hence a checksum."""

    def save(self, key: Any, data: Any) -> None:
        """With its key: two processes that save other signatures at the same moment can choose the same file."""
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found and found[0] == key else None

    def _dump(self, content: Any) -> bytes:
        data: bytes = super()._dump(content)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()  # numba takes an OSError for a miss
        return super()._load_data(name) if data[-4:] == zlib.crc32(data[:-4]).to_bytes(4) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a torn pickle raises all kinds
            return {}


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all that it needs for compiling, which takes longer than all else in a start."""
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
    logging.getLogger(__name__).warning("Can't keep the compiled kernels (%s), %s", cause, advice)
