"""From what the user typed to a source. A new kind is a module with `open_specs`, and a line in `KINDS`."""

import importlib
import os
import re
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from stream.errors import BadValue
from stream.image.files import SUFFIXES, looks_like_image
from stream.image.listing import is_within_a_scan
from stream.page.config import Config
from stream.sources.files.chain import chained
from stream.sources.files.images import Images
from stream.sources.files.pairs import FilePairs, named_below, partners_of
from stream.sources.source import Source
from stream.text import without_secrets

_SCHEMES = "https?|rtsps?|rtmpt?s?|s?rtp|udp|tcp|tls|srt|rist|mms[ht]|ftp"
_MEANT_AS_URL = re.compile(r"(?is).*://|(rtsps?|https?)(:|//)|[^\\/]{2,}:.*@")


class Kind(NamedTuple):
    """A kind of source."""

    claims: Callable[[str], bool]
    """Whether a SOURCE argument names one."""
    module: str
    """Its `open_specs(specs, config)` gives the `Source`. It is imported only then, since PyAV is slow to import."""
    is_camera: bool = False
    """It stands alone, and two of them are opened together, to be paired by time."""

    def open(self, specs: list[str], config: Config) -> Source:
        source: Source = importlib.import_module(self.module).open_specs(specs, config)
        return source


def is_camera(spec: str) -> bool:
    """Whether a SOURCE argument names one."""
    if spec.isascii() and spec.isdigit():
        return not Path(spec).exists() or len(spec) == 1  # a folder may be called 2024
    is_device = spec.startswith("/dev/") and not spec.startswith(("/dev/shm", "/dev/fd"))
    return is_device or bool(re.match(rf"(?i)({_SCHEMES})://", spec))


def _is_pipe(spec: str) -> bool:
    return spec in ("-", "/dev/stdin") or spec.startswith("\\\\.\\pipe\\") or _is_fifo(spec)


def _is_fifo(spec: str) -> bool:
    try:
        return Path(spec).expanduser().is_fifo()
    except (OSError, RuntimeError):  # what can't be a path is named by whoever opens it
        return False


def _is_video(spec: str) -> bool:
    path = Path(spec).expanduser()
    return path.is_file() and path.suffix.lower() not in SUFFIXES and not looks_like_image(path)


KINDS = [
    Kind(_is_pipe, "stream.sources.files.pipe"),
    Kind(is_camera, "stream.sources.cameras.opening", is_camera=True),
    Kind(_is_video, "stream.sources.files.video"),
    Kind(lambda _: True, "stream.sources.files.images"),
]
"""The first that claims an argument gets it."""


def open_source(spec: str | Sequence[str], config: Config) -> Source:
    """The camera that `spec` names, or its videos and images in turn; paired with `config.right` if that is set."""
    lefts = [spec] if isinstance(spec, str) else list(spec)
    lefts = [each for each in lefts if not is_within_a_scan(each)] or lefts  # a shell's * names those too
    specs = [*lefts, config.right] if config.right else lefts
    kinds = list(map(_kind_of, specs))
    if any(kind.is_camera for kind in kinds):
        if len(lefts) > 1 and any(kind.is_camera for kind in kinds[: len(lefts)]):
            raise BadValue("A camera must be the only SOURCE. For a pair, pass --right.")
        if len(set(kinds)) > 1:
            raise BadValue("A camera can't be paired with a file. Give two cameras, or two file sources.")
        return kinds[0].open(specs, config)
    left = chained([kind.open(list(alike), config) for kind, alike in groupby(lefts, _kind_of)])
    if not config.right:
        return left
    right = kinds[-1].open([config.right], config)
    if config.pair_by == "name" and isinstance(right, Images) and isinstance(left, Images):
        right.files = partners_of(named_below(left.folder, left.files), named_below(right.folder, right.files), True)
    return FilePairs(left, right)


def _kind_of(spec: str) -> Kind:
    kind = next(kind for kind in KINDS if kind.claims(spec))
    if not kind.is_camera and _MEANT_AS_URL.match(spec) and not os.path.exists(spec):  # noqa: PTH110
        raise BadValue(
            f"Can't read {without_secrets(spec)}. A camera's address starts with rtsp://, http://, udp:// or the like."
        )
    return kind
