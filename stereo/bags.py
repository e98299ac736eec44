"""ROS bags and MCAP files, through the `rosbags` package: their cameras' topics, and their calibration."""

import json
import re
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from stereo.errors import StereoError
from stereo.rig import Camera, Rig

IMAGE, COMPRESSED_IMAGE, CAMERA_INFO = (
    f"sensor_msgs/msg/{name}" for name in ("Image", "CompressedImage", "CameraInfo")
)
OWN_TOPIC = "/inkstream/recording"
"""Our recordings have one message there, with their version and the calibration in its own unit, as JSON."""
FORMAT_VERSION = 1
NEEDS_EXTRA = 'needs the `bags` extra. Install it with pip install ".[bags]" in inkstream\'s folder.'

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_PARTNERS = ("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"), ("fisheye1", "fisheye2")


def is_bag(path: Path) -> bool:
    """Whether the path is an MCAP file, a bag of ROS 1, or one of ROS 2 or its folder."""
    try:
        path = path.expanduser()
        if path.is_dir():
            return (path / "metadata.yaml").is_file() and any(path.glob("*.mcap")) | any(path.glob("*.db3"))
        return path.suffix in (".mcap", ".bag", ".db3") and path.is_file()
    except (OSError, RuntimeError):  # what can't be a path is named by whoever opens it
        return False


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The bag's reader. Whatever goes wrong within is taken for damage."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise StereoError(f"Reading {path} {NEEDS_EXTRA}") from None
    path, types = path.expanduser(), get_typestore(Stores.ROS2_HUMBLE)
    try:
        if _is_cut_off(path):
            yield _CutOffReader(path, types)
        else:
            with AnyReader([path], default_typestore=types) as reader:
                yield reader
    except (StereoError, OSError):
        raise
    except Exception as error:  # its parsers raise all kinds
        raise StereoError(f"{path} is damaged, or no ROS bag: {str(error).rstrip('.'):.200}.") from None


def _is_cut_off(path: Path) -> bool:
    if path.suffix != ".mcap" or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(len(_MCAP_MAGIC))
        file.seek(max(path.stat().st_size - len(_MCAP_MAGIC), 0))
        return start == _MCAP_MAGIC != file.read()


class _Connection(NamedTuple):
    topic: str
    msgtype: str


class _CutOffReader:
    """Reads what a killed recorder has left: an MCAP file without the index that `rosbags` needs."""

    def __init__(self, path: Path, types: Any) -> None:
        self._path = path
        self.deserialize = types.deserialize_cdr
        found = [(connection, logged_at) for connection, logged_at, _ in self.messages(None)]
        counts = Counter(connection for connection, _ in found)
        self.connections = list(counts)
        self.topics = {connection.topic: SimpleNamespace(msgcount=count) for connection, count in counts.items()}
        self.duration = found[-1][1] - found[0][1] if found else 0

    def messages(self, connections: list[_Connection] | None) -> Iterator[tuple[_Connection, int, bytes]]:
        from mcap.exceptions import McapError
        from mcap.reader import NonSeekingReader

        with self._path.open("rb") as file, suppress(McapError, struct.error, ValueError):
            topics = [each.topic for each in connections] if connections else None
            for schema, channel, message in NonSeekingReader(file, validate_crcs=True).iter_messages(
                topics, log_time_order=False
            ):
                yield _Connection(channel.topic, schema.name if schema else ""), message.log_time, message.data


def messages(reader: Any, topic: str) -> Iterator[tuple[int, Any]]:
    """Each of a topic's messages, after the time in nanoseconds at which it was logged."""
    if connections := [each for each in reader.connections if each.topic == topic]:
        for connection, logged_at, data in reader.messages(connections):
            yield logged_at, reader.deserialize(data, connection.msgtype)


def own_description(reader: Any) -> dict[str, Any]:
    """What one of our recordings says of itself; nothing for any other bag."""
    description = next((dict(json.loads(message.data)) for _, message in messages(reader, OWN_TOPIC)), {})
    if description.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise StereoError("The recording was made by a later release. Upgrade.")
    return description


def camera_topics(reader: Any, chosen: str) -> list[str]:
    """The one topic to read, or a left and a right one. `chosen` may name them, with a comma."""
    offered = sorted({each.topic for each in reader.connections if each.msgtype in (IMAGE, COMPRESSED_IMAGE)})
    pairs = [
        [topic, topic.replace(left, right)]
        for left, right in _PARTNERS
        for topic in offered
        if left in topic and topic.replace(left, right) in offered
    ]
    ways = [[each.strip() for each in chosen.split(",")]] if chosen else pairs or [[topic] for topic in offered]
    if not offered:
        raise StereoError("The bag has no topic with pictures.")
    if len(ways) > 1 or len(ways[0]) > 2 or not set(ways[0]) <= set(offered):
        raise StereoError(f"Name one of the bag's topics with --topics, or two with a comma: {', '.join(offered):.600}")
    return ways[0]


def rigs_in(path: Path, chosen: str = "") -> list[Rig]:
    """The calibration that a bag has for its pair of topics; none if it has none."""
    with opened(path) as reader:
        if own := own_description(reader):
            return [Rig.from_plain(plain) for plain in own["calibration"]]
        topics = camera_topics(reader, chosen)
        infos = [_first_info(reader, topic) for topic in topics]
        if len(infos) < 2 or None in infos:
            return []
        left, right = (_camera_of(info, topic) for info, topic in zip(infos, topics, strict=True))
        if not (left and right and right.projection[:2, 3].any()):  # each camera may have been calibrated alone
            return []
        return [Rig(left, right, (infos[0].width, infos[0].height), unit=1000)]


def _first_info(reader: Any, topic: str) -> Any:
    """The camera_info that stands beside a picture's topic, or None."""
    beside = re.sub(r"[^/]*(/compressed)?$", "camera_info", topic, count=1)
    return next((message for _, message in messages(reader, beside)), None)


def _camera_of(info: Any, topic: str) -> Camera | None:
    lens, distortion, turn, projection = (np.array(_field(info, name), float) for name in "kdrp")
    if not projection.any():
        return None
    ideal = Camera.ideal(projection.reshape(3, 4))
    if "rect" in topic:
        return ideal
    is_fisheye = info.distortion_model.lower() in ("equidistant", "fisheye")
    coefficients = distortion[:4] if is_fisheye else distortion if distortion.size else np.zeros(5)
    return replace(
        ideal, matrix=lens.reshape(3, 3), distortion=coefficients, rotation=turn.reshape(3, 3), fisheye=is_fisheye
    )


def _field(info: Any, name: str) -> Any:
    """ROS 1 has the matrices' names in capitals."""
    return getattr(info, name if hasattr(info, name) else name.upper())
