"""Frames in shared memory, so that nodes on one Linux machine pass a name in place of the pixels.

A block is a file that lies in no folder. Another process of the same user opens it through /proc, and the system
frees it with the last process that has it open. So a kill leaves nothing behind.
"""

import ctypes
import logging
import mmap
import os
import secrets
import sys
import weakref
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

BlockName: TypeAlias = tuple[int, int, str]
"""The process that has the block open, its descriptor there, and a random word that only this block has."""

SMALLEST_SHARED = 64 << 10  # bytes; less travels as fast through a socket
_MOST_BLOCKS = 128  # in one process, which may be allowed no more than 1024 open files
# Linux's own numbers, since a Python that was built for old systems, as conda-forge's is, lacks the names.
_CLOSE_ON_EXEC, _ALLOW_SEALING, _ADD_SEALS, _GET_SEALS, _SEAL_SHRINK = 1, 2, 1033, 1034, 2
_in_use: "weakref.WeakSet[Block]" = weakref.WeakSet()


class Block:
    """The first `size` bytes of a shared file. `release` is called once nothing refers to the block."""

    def __init__(self, descriptor: int, word: str, size: int, release: Callable[[], None]) -> None:
        self._descriptor, self._word, self._size = descriptor, word, size
        weakref.finalize(self, release)
        _in_use.add(self)

    def __len__(self) -> int:
        return self._size

    def __bytes__(self) -> bytes:
        """A copy, since the owner may fill the block again while a worker is at a frame that was given up."""
        return os.pread(self._descriptor, self._size, 0)

    @property
    def name(self) -> BlockName:
        return os.getpid(), self._descriptor, self._word


class _SharedFile:
    def __init__(self, size: int) -> None:
        if sys.platform != "linux":
            raise OSError("this system has no such files")
        import fcntl

        self.word = secrets.token_hex(12)
        self.descriptor = _memory_file(f"inkstream-{self.word}")
        weakref.finalize(self, os.close, self.descriptor)
        os.ftruncate(self.descriptor, size)
        fcntl.fcntl(self.descriptor, _ADD_SEALS, _SEAL_SHRINK)
        self.memory = mmap.mmap(self.descriptor, size)


def _memory_file(name: str) -> int:
    create = getattr(ctypes.CDLL(None, use_errno=True), "memfd_create", None)
    if not create:
        raise OSError("the C library is too old")
    if (descriptor := create(name.encode(), _CLOSE_ON_EXEC | _ALLOW_SEALING)) < 0:
        raise OSError(os.strerror(ctypes.get_errno()))
    return int(descriptor)


class BlockPool:
    """A sender's blocks. They are used again, since fresh memory costs five times as much as the copy into it."""

    def __init__(self) -> None:
        self._free: deque[_SharedFile] = deque()

    def copy_of(self, data: memoryview) -> Block | memoryview:
        """The data in a block; or as it is, if it is small or there is no block to be had."""
        if len(data) < SMALLEST_SHARED or len(_in_use) >= _MOST_BLOCKS:
            return data
        try:
            file = self._file_for(len(data))
        except OSError:
            return data
        file.memory[: len(data)] = data
        return Block(file.descriptor, file.word, len(data), lambda: self._free.append(file))

    def _file_for(self, size: int) -> _SharedFile:
        while self._free:
            if len((file := self._free.pop()).memory) >= size:
                return file
        return _SharedFile(2 * size)  # the next JPEG may be larger, and memory that isn't written costs nothing


def open_block(name: object, size: int) -> Block | memoryview:
    """Another process's block, or its bytes if too many are open. Raises `OSError` unless `name` is that of a block."""
    match name:
        case [int(process), int(theirs), str(word)] if sys.platform == "linux":
            path, expected = f"/proc/{process}/fd/{theirs}", f"/memfd:inkstream-{word} (deleted)"
            # Checked first, so that a peer can't have any other file opened; and again, since a number can be reused.
            if _target_of(path) == expected:
                own = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
                block = Block(own, word, size, lambda: os.close(own))
                if _target_of(f"/proc/self/fd/{own}") == expected and _always_holds(own, size):
                    return block if len(_in_use) <= _MOST_BLOCKS else memoryview(bytes(block))
    raise OSError("that is no block")


def _target_of(link: str) -> str:
    return os.readlink(link)  # noqa: PTH115 (making a Path takes longer than the call)


def _always_holds(descriptor: int, size: int) -> bool:
    import fcntl

    return bool(fcntl.fcntl(descriptor, _GET_SEALS) & _SEAL_SHRINK) and os.fstat(descriptor).st_size >= size


def beacon() -> BlockName | None:
    """An empty block. A peer that can open it can open all of this process's."""
    file = _beacon_file()
    return (os.getpid(), file.descriptor, file.word) if file else None


def can_open(name: BlockName | None) -> bool:
    """Whether a peer's beacon is within reach."""
    try:
        open_block(name, 1)
    except OSError:
        return False
    return True


@cache
def _beacon_file() -> _SharedFile | None:
    try:
        return _SharedFile(1)
    except OSError as error:
        if sys.platform == "linux":
            logging.getLogger(__name__).warning("Frames go through sockets, and not through shared memory: %s.", error)
        return None
