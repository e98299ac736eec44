"""Opening what the user typed as a source. A new kind is a function that opens it, and a line in `KINDS`."""

import os
import pkgutil
import re
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from stereo.bags import is_bag
from stream.errors import BadValue
from stream.image.files import SUFFIXES, looks_like_image
from stream.image.listing import is_within_a_scan
from stream.settings.files import read_text
from stream.settings.groups import CameraSettings, SourceSettings
from stream.sources.images import Images
from stream.sources.pairs import FilePairs, TimedPairs, pairs_of_images
from stream.sources.source import Purpose, Source, chained
from stream.text import without_secrets

_SCHEMES = "https?|rtsps?|rtmpt?s?|s?rtp|udp|tcp|tls|srt|rist|mms[ht]|ftp"
_ADDRESS = re.compile(rf"(?i)({_SCHEMES})://")
_KEPT_ELSEWHERE = re.compile(r"(?s)(env|file):(?!//)(.+)")  # as OpenSSL names where a password is
_MEANT_AS_URL = re.compile(r"(?is).*://|(rtsps?|https?)(:|//)|[^\\/]{2,}:.*@")


class SourceKind(NamedTuple):
    """A kind of source."""

    claims: Callable[[str], bool]
    """Whether a SOURCE argument names a source of this kind."""
    opener: str
    """The function of (specs, settings, purpose) that gives the `Source`. It is imported late, as PyAV is slow."""
    is_camera: bool = False
    """Whether it must stand alone. Two such sources are opened together, to be paired by time."""

    def open(self, specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
        source: Source = pkgutil.resolve_name(self.opener)(specs, settings, purpose)
        return source


def is_camera(spec: str) -> bool:
    """Whether a SOURCE argument names a camera."""
    if spec.isascii() and spec.isdigit():
        return not Path(spec).exists() or len(spec) == 1  # a folder may be called 2024
    is_device = spec.startswith("/dev/") and not spec.startswith(("/dev/shm", "/dev/fd"))
    return is_device or bool(_ADDRESS.match(spec) or _KEPT_ELSEWHERE.match(spec))


def _looked_up(spec: str) -> str:
    """The address that `env:NAME` or `file:PATH` stands for; any other argument as it is."""
    if not (found := _KEPT_ELSEWHERE.match(spec)):
        return spec
    kind, name = found.groups()
    if "://" in name:  # the shell has put the address in the place of its name
        raise BadValue(f"After {kind}: comes the name of what holds the address, not the address itself.")
    if kind == "env":
        holder = f"The environment variable {name}"
        address = os.environ.get(name, "").strip()
    else:
        holder = f"The file {name}"
        address = read_text(Path(name).expanduser()).strip()
    if not _ADDRESS.match(address) or "\n" in address:
        raise BadValue(f"{holder} must hold a camera's address, such as rtsp://USER:PASSWORD@HOST/, and nothing else.")
    return address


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
    SourceKind(_is_pipe, "stream.sources.video:open_pipes"),
    SourceKind(is_camera, "stream.sources.cameras.source:open_cameras", is_camera=True),
    SourceKind(lambda spec: is_bag(Path(spec)), "stream.sources.recordings:open_recordings"),
    SourceKind(_is_video, "stream.sources.video:open_videos"),
    SourceKind(lambda _: True, "stream.sources.images:open_images"),
]
"""The first that claims an argument gets it."""


def open_source(spec: str | Sequence[str], settings: SourceSettings, purpose: Purpose | None = None) -> Source:
    """The camera that `spec` names, or its videos and images in turn; paired with `settings.right` if that is set."""
    purpose = purpose or Purpose()
    lefts = [spec] if isinstance(spec, str) else list(spec)
    lefts = [each for each in lefts if not is_within_a_scan(each)] or lefts  # a shell's * names those too
    if not any(is_bag(Path(each)) for each in lefts):
        settings.warn_of_unused(["topics"], "that is for ROS bags")
    specs = [*lefts, settings.right] if settings.right else lefts
    kinds = list(map(_kind_of, specs))
    if any(kind.is_camera for kind in kinds):
        if len(lefts) > 1 and any(kind.is_camera for kind in kinds[: len(lefts)]):
            raise BadValue("A camera must be the only SOURCE. For a pair, pass --right.")
        if len(set(kinds)) > 1:
            raise BadValue("A camera can't be paired with a file. Give two cameras, or two file sources.")
        return kinds[0].open(list(map(_looked_up, specs)), settings, purpose)
    left = chained([kind.open(list(alike), settings, purpose) for kind, alike in groupby(lefts, _kind_of)])
    if not settings.right:
        return left
    right = kinds[-1].open([settings.right], settings, purpose)
    if isinstance(right, Images) and isinstance(left, Images):
        return pairs_of_images(left, right, settings.pair_by)
    are_films = left.continuous and right.continuous
    return TimedPairs(left, right, settings) if are_films and settings.pair_by == "auto" else FilePairs(left, right)


def _kind_of(spec: str) -> SourceKind:
    kind = next(kind for kind in KINDS if kind.claims(spec))
    if not kind.is_camera and _MEANT_AS_URL.match(spec) and not os.path.exists(spec):  # noqa: PTH110
        raise BadValue(
            f"Can't read {without_secrets(spec)}. A camera's address starts with rtsp://, http://, udp:// or the like."
        )
    return kind


def warn_of_unused_by(source: Source, settings: SourceSettings) -> None:
    """Name the settings that are for another kind of source."""
    if source.realtime:
        settings.warn_of_unused(["pair_by", "mpo"], "that is for files, not for cameras")
    else:
        timing = [] if isinstance(source, TimedPairs) else ["tolerance_ms", "right_delay_ms"]
        settings.warn_of_unused([*CameraSettings.model_fields, *timing], "that is for cameras")
    if not (source.has_pairs or settings.side_by_side or settings.top_bottom):
        settings.warn_of_unused(["swap"], "that is for pairs")
