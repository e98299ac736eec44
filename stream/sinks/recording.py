"""`--record`: the cameras' own frames, their times and the calibration in one MCAP file, as ROS 2's messages."""

import json
import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np

from stereo import bags
from stereo.rig import Camera, Rig
from stream.errors import BadValue
from stream.image.pixels import has_colour
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.page.shaping import rig_for
from stream.settings.groups import StreamSettings

_STRING = "std_msgs/msg/String"
_LATEST_STAMP = 2**31 - 2  # seconds


class Recorder:
    """Writes each frame as it is read. The file is made with the first, and is never one that was there."""

    def __init__(self, file: Path, recipe: Recipe) -> None:
        try:
            from mcap import writer
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise BadValue(f"--record {bags.NEEDS_EXTRA}") from None
        if file.suffix != ".mcap":
            raise BadValue(f"--record writes an MCAP file, so name it like {file.stem}.mcap.")
        if file.exists():
            raise BadValue(f"{file} is there already. Give --record another name.")
        self._path = file
        self._recipe = recipe
        self._mcap = writer
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._writer: Any = None
        self._channels: dict[str, int] = {}
        self._are_jpegs = False

    @classmethod
    def asked_by(cls, settings: StreamSettings, recipe: Recipe) -> Self | None:
        return cls(Path(settings.record), recipe) if settings.record else None

    def kept(self, frame: Frame) -> Frame:
        """Record a frame, and return it with its times as they will be replayed. Its views must be pixels."""
        captured_at = frame.captured_at
        own_time = captured_at.timestamp() if frame.sensor_time is None else frame.sensor_time
        frame = replace(frame, recorded_at=captured_at, sensor_time=round(own_time, 6))
        logged_at = 1000 * ((captured_at - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1))
        if not self._writer:
            self._begin(frame, logged_at)
        views = [np.asarray(view) for view in frame.views]
        rig = self._rig_in_metres(views[0])
        for side, (name, view) in enumerate(
            zip(["left", "right"] if len(views) > 1 else ["camera"], views, strict=True)
        ):
            header = self._header(name, round(own_time, 6) + (frame.skew.seconds if side and frame.skew else 0))
            self._write_picture(name, header, view, frame.jpegs[side] if frame.jpegs else b"", logged_at)
            if rig:
                self._write_info(name, header, getattr(rig, name), view.shape, logged_at)
        return frame

    def close(self) -> None:
        """Write the file's index."""
        writer, self._writer = self._writer, None
        if writer:
            with self._file:
                writer.finish()

    def _begin(self, frame: Frame, logged_at: int) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("xb")
        self._writer = self._mcap.Writer(self._file, compression=self._mcap.CompressionType.NONE)
        self._writer.start(profile="ros2", library="inkstream")
        self._are_jpegs = bool(frame.jpegs) and all(frame.jpegs)
        description = {"version": bags.FORMAT_VERSION, "calibration": self._recipe.calibration or []}
        self._write(bags.OWN_TOPIC, _STRING, logged_at, data=json.dumps(description))

    def _rig_in_metres(self, view: Any) -> Rig | None:
        """The rig as ROS can hold it: for the pictures as they are, and in a known unit."""
        if not self._recipe.calibration or self._recipe.rotate:
            return None
        rig = rig_for(self._recipe, view.shape[1::-1], has_colour(view))
        unit = rig.unit_in_mm(self._recipe.calibration_unit)
        return rig.in_metres(unit) if unit else None

    def _header(self, name: str, seconds: float) -> Any:
        if abs(seconds) > _LATEST_STAMP:
            raise BadValue(f"A recording can't hold the sensor time {seconds:g}. It must be in seconds.")
        whole = math.floor(seconds)
        stamp = self._made(
            "builtin_interfaces/msg/Time", sec=whole, nanosec=min(round((seconds - whole) * 1e9), 10**9 - 1)
        )
        return self._made("std_msgs/msg/Header", stamp=stamp, frame_id=name)

    def _write_picture(self, name: str, header: Any, view: Any, jpeg: bytes, logged_at: int) -> None:
        if self._are_jpegs:  # a topic has one type, so the odd frame without a JPEG becomes a PNG
            kind, data = ("jpeg", jpeg) if jpeg else ("png", cv2.imencode(".png", view)[1].tobytes())
            content = {"header": header, "format": kind, "data": np.frombuffer(data, np.uint8)}
            self._write(f"/{name}/image_raw/compressed", bags.COMPRESSED_IMAGE, logged_at, **content)
        else:
            shape = {"height": len(view), "width": view.shape[1], "step": view[0].size, "is_bigendian": 0}
            content = {"header": header, "encoding": "mono8" if view.ndim == 2 else "bgr8", "data": view.ravel()}
            self._write(f"/{name}/image_raw", bags.IMAGE, logged_at, **content, **shape)

    def _write_info(self, name: str, header: Any, camera: Camera, shape: tuple[int, ...], logged_at: int) -> None:
        from stereo.rig_files import ros_model  # PyYAML is slow to import

        matrices = camera.distortion, camera.matrix, camera.rotation, camera.projection
        whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
        self._write(
            f"/{name}/camera_info",
            bags.CAMERA_INFO,
            logged_at,
            header=header,
            height=shape[0],
            width=shape[1],
            distortion_model=ros_model(camera),
            **{letter: matrix.astype(float).ravel() for letter, matrix in zip("dkrp", matrices, strict=True)},
            binning_x=0,
            binning_y=0,
            roi=self._made("sensor_msgs/msg/RegionOfInterest", **whole),
        )

    def _made(self, kind: str, **fields: Any) -> Any:
        return self._store.types[kind](**fields)

    def _write(self, topic: str, kind: str, logged_at: int, **fields: Any) -> None:
        if topic not in self._channels:
            definition, _ = self._store.generate_msgdef(kind, ros_version=2)
            schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
            self._channels[topic] = self._writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": ""})
        data = self._store.serialize_cdr(self._made(kind, **fields), kind)
        self._writer.add_message(self._channels[topic], logged_at, bytes(data), logged_at)
