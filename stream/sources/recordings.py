"""A recording of ours, or anyone's ROS bag, as a source."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from stereo import bags
from stream.errors import BadFile, BadValue
from stream.image.files import fingerprint
from stream.image.pixels import Pixels, check_size
from stream.image.reading import read_picture
from stream.page.frame import Frame
from stream.settings.groups import SourceSettings
from stream.sources.pairs import FilePairs, TimedPairs
from stream.sources.source import Frames, Identity, Purpose, Source, Wanted, chained, every_frame

# ROS's encodings: the bytes of a pixel, and what makes gray or BGR of them. OpenCV names a mosaic by its second row.
_ENCODINGS: dict[str, tuple[int, int | None]] = {
    "mono8": (1, None),
    "8uc1": (1, None),
    "mono16": (2, None),
    "bgr8": (3, None),
    "8uc3": (3, None),
    "rgb8": (3, cv2.COLOR_RGB2BGR),
    "bgra8": (4, cv2.COLOR_BGRA2BGR),
    "rgba8": (4, cv2.COLOR_RGBA2BGR),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2BGR),
    "yuv422": (2, cv2.COLOR_YUV2BGR_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2BGR_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2BGR_YUY2),
}


class Topic(Source):
    """The pictures of one topic, with the times at which they were taken and logged."""

    continuous = True

    def __init__(self, bag: Path, topic: str, count: int, seconds: float) -> None:
        self.name = bag.stem
        self.total = count
        self.fps = min((count - 1) / seconds, 1000) if count > 1 and seconds > 0 else 0
        self._bag = bag
        self._topic = topic

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for number, (logged_at, message, (label, content)) in enumerate(self._messages()):
            if wanted(number):
                stamp = message.header.stamp
                calendar = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=logged_at // 1000)
                frame = Frame(
                    (), label, fingerprint=content, sensor_time=stamp.sec + stamp.nanosec / 1e9, recorded_at=calendar
                )
                yield self._with_picture(frame, message)

    def identities(self) -> Iterator[Identity]:
        return (identity for _, _, identity in self._messages())

    def _messages(self) -> Iterator[tuple[int, Any, Identity]]:
        with bags.opened(self._bag) as reader:
            for number, (logged_at, message) in enumerate(bags.messages(reader, self._topic)):
                yield (
                    logged_at,
                    message,
                    Identity(f"{self._bag}#{self._topic}#{number}", fingerprint(message.data.tobytes())),
                )

    def _with_picture(self, frame: Frame, message: Any) -> Frame:
        try:
            if hasattr(message, "encoding"):
                return replace(frame, views=(_raw_pixels(message, frame.source),))
            data = message.data.tobytes()
            pixels = read_picture(data, self.demand.channel, 0, frame.source).pixels
            return replace(frame, views=(pixels,), jpegs=(data if data.startswith(b"\xff\xd8") else b"",))
        except BadFile as error:
            return replace(frame, error=str(error))


def _raw_pixels(image: Any, label: str) -> Pixels:
    if (encoding := image.encoding.lower()) not in _ENCODINGS:
        raise BadFile(f"{label} has the encoding {image.encoding:.40}, which is no camera's picture that can be read.")
    depth, conversion = _ENCODINGS[encoding]
    if not 0 < image.width * depth <= image.step or not 0 < image.height * image.step == len(image.data):
        raise BadFile(f"{label} is damaged: its size doesn't fit its bytes.")
    check_size(image.width, image.height, label)
    pixels = image.data.reshape(image.height, -1)[:, : image.width * depth].reshape(image.height, image.width, depth)
    if conversion is not None:
        return np.asarray(cv2.cvtColor(pixels, conversion))
    return np.array(pixels if depth == 3 else pixels[..., 0 if image.is_bigendian else -1])  # of 16 bits, the high 8


def open_recordings(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """One source of those bags in turn. Ours are in pairs already, and others' are paired by their stamps."""
    sources: list[Source] = []
    for bag in (Path(spec).expanduser() for spec in specs):
        with bags.opened(bag) as reader:
            topics = bags.camera_topics(reader, settings.topics)
            sides = [Topic(bag, topic, reader.topics[topic].msgcount, reader.duration / 1e9) for topic in topics]
            is_ours = bool(bags.own_description(reader))
        if len(sides) == 2 and settings.has_pairs:
            raise BadValue(f"{bag} holds a pair already. Give it alone, with no flag for pairs.")
        if len(sides) == 1:
            sources += sides
        elif is_ours or settings.pair_by == "order":
            sources.append(FilePairs(*sides))
        else:
            sources.append(TimedPairs(sides[0], sides[1], settings, have_one_clock=True))
    return chained(sources)
