"""From what the user typed to a source, and from its pictures to views."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from stereo.errors import StereoError
from stereo.layout import split
from stream.errors import BadValue
from stream.image.files import SUFFIXES, looks_like_image
from stream.image.listing import find_images
from stream.image.pixels import Channel, to_gray
from stream.methods import make_method
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame, Jpeg
from stream.sources.cameras.feeds import Device
from stream.sources.files.chain import Chain
from stream.sources.files.images import Images
from stream.sources.files.pairs import FilePairs, match_names
from stream.sources.source import Source
from stream.sources.specs import is_camera, is_camera_url
from stream.text import without_secrets

_MEANT_AS_URL = re.compile(r"(?is).*://|(rtsps?|https?)(:|//)|[^\\/]{2,}:.*@")


def open_source(spec: str | Sequence[str], config: Config) -> Source:
    """The camera that `spec` names, or its videos and images in turn; paired with `config.right` if that is set."""
    lefts = [spec] if isinstance(spec, str) else list(spec)
    specs = [*lefts, config.right] if config.right else lefts
    for each in specs:
        if not is_camera(each) and _MEANT_AS_URL.match(each) and not os.path.exists(each):  # noqa: PTH110
            raise BadValue(f"Can't read {without_secrets(each)}. A camera's address starts with rtsp:// or http://.")
    if len(lefts) > 1 and any(map(is_camera, lefts)):
        raise BadValue("A camera must be the only SOURCE. For a pair, pass --right.")
    if all(map(is_camera, specs)):
        return _open_cameras(specs, config)
    if any(map(is_camera, specs)):
        raise BadValue("A camera can't be paired with a file. Give two cameras, or two file sources.")
    left = _open_files(lefts, config)
    if not config.right:
        return left
    right = _open_files([config.right], config)
    if config.pair_by == "name" and isinstance(right, Images) and isinstance(left, Images):
        right.files = match_names((left.folder, left.files), (right.folder, right.files))
    return FilePairs(left, right)


def arrange(frame: Frame, config: Config, channel: Channel) -> Frame:
    """The frame's views in gray: split and swapped as the settings say."""
    views = [to_gray(view, channel) for view in frame.views if not isinstance(view, Jpeg)]
    if not views:
        return frame
    if config.side_by_side or config.top_bottom:
        try:
            views = list(split(views[0], stacked=config.top_bottom))
        except StereoError as error:
            return replace(frame, views=(), error=str(error))
    arranged = tuple(map(to_gray, views))  # half of a picture isn't contiguous
    return replace(frame, views=arranged[::-1] if config.swap else arranged)


def _open_cameras(specs: list[str], config: Config) -> Source:
    from stream.sources.cameras.network import NetworkCamera
    from stream.sources.cameras.source import Cameras  # PyAV is slow to import
    from stream.sources.cameras.webcam.opening import Webcam

    if len(set(specs)) < len(specs):
        raise BadValue(f"Camera {without_secrets(specs[0])} can't be both the left and the right one.")
    devices: list[Device] = []
    for spec in specs:
        partner = next((each for each in devices if isinstance(each, Webcam)), None)
        devices.append(NetworkCamera(spec) if is_camera_url(spec) else Webcam(spec, config, partner))
    return Cameras(devices, config.tolerance_ms / 1000)


def _open_files(specs: list[str], config: Config) -> Source:
    sources: list[Source] = []
    for are_videos, group in groupby(specs, _is_video):
        alike = list(group)
        sources += map(_open_video, alike) if are_videos else [_open_images(alike, config)]
    return sources[0] if len(sources) == 1 else Chain(sources)


def _is_video(spec: str) -> bool:
    path = Path(spec).expanduser()
    return path.is_file() and path.suffix.lower() not in SUFFIXES and not looks_like_image(path)


def _open_video(spec: str) -> Source:
    from stream.sources.files.video import Video  # PyAV is slow to import

    path = Path(spec).expanduser()
    path.open("rb").close()  # says "permission denied" where FFmpeg would blame the content
    return Video(path)


def _open_images(specs: list[str], config: Config) -> Images:
    is_pair = bool(config.right or config.side_by_side or config.top_bottom)
    found = [find_images(spec, Path(config.out) if config.out else None, pdfs=not is_pair) for spec in specs]
    files = [file for _, each in found for file in each]
    folder, path = found[0][0], Path(specs[0]).expanduser()
    name = path.stem if len(specs) == 1 and path.is_file() else folder.resolve().name
    mpo = config.mpo or (not is_pair and all(file.suffix.lower() == ".mpo" for file in files))
    images = Images(name, folder, files, mpo=mpo, decode=is_pair or bool(config.jpeg))
    images.channel = make_method(config.method, config.parameters).gray
    return images
