"""What a subscriber gets of a rig, also while that is knocked; and recordings, ours and others'."""

import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from time import sleep

import cv2
import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import stream
from stereo.rig_files import opencv_text
from stream.settings.groups import SourceSettings
from stream.sources.opening import open_source
from tests.stereo.test_matching import box_before_a_wall
from tests.stereo.test_rig_check import ideal_rig, lowered
from tests.support.processes import Commands, manifest, written

FILES = "pfm,points,confidence,millimetres,pictures"
LEFT, RIGHT, _ = box_before_a_wall((240, 320), 12, 36)  # at 3 m and at 1 m


def coloured(view):
    return cv2.merge([view // 2, view, view])


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("nodes")) as commands:
        (commands.folder / "rig.yml").write_text(opencv_text(ideal_rig(LEFT)))
        yield commands.pipeline("--depth-files", FILES)


def publisher(nodes, name, **more):
    return stream.Publisher(
        nodes.address, name, mode="lossless", calibration=nodes.folder / "rig.yml", disparity=True, **more
    )


def test_a_subscriber_and_the_disk_get_the_whole_result(nodes):
    with stream.subscribe(nodes.address, "whole", timeout=60) as results:
        with publisher(nodes, "whole") as rig:
            rig.send(coloured(LEFT), coloured(RIGHT), sensor_time=12.5)
        result = next(results)
    assert (result.depth[120, 200], result.depth[20, 100]) == pytest.approx((1, 3), rel=0.02)
    assert result.camera_matrix.tolist() == [[600, 0, 200], [0, 600, 150], [0, 0, 1]]
    assert np.array_equal(result.picture, coloured(LEFT))
    assert (result.sensor_time, result.confidence[120, 200] > 0.9) == (12.5, True)
    (line,) = manifest(nodes.out, "whole")
    files = {role: written(nodes.out, line, role, "whole") for role in ("confidence", "millimetres", "right_picture")}
    assert np.array_equal(files["confidence"], np.rint(255 * result.confidence))
    assert np.abs(files["millimetres"] - np.nan_to_num(1000 * result.depth)).max() <= 0.51
    assert np.array_equal(files["right_picture"], coloured(RIGHT))
    cloud = next(nodes.out.glob("whole-*/disparity/*.ply")).read_bytes().partition(b"end_header\n")[2]
    colours = np.frombuffer(cloud, np.uint8).reshape(-1, 15)[:, 12:]
    assert np.array_equal(colours, result.picture[np.isfinite(result.depth)][:, ::-1])
    assert line["sensor_time"] == 12.5


@pytest.mark.slow
def test_a_stream_has_no_depth_while_its_rig_is_knocked(nodes):
    is_known = []
    with stream.subscribe(nodes.address, "knocked", timeout=60) as results, publisher(nodes, "knocked") as rig:
        for number in range(130):
            rig.send(LEFT, lowered(RIGHT, 2 * (20 < number < 100)))
            is_known.append(np.isfinite(next(results).depth).any())
    assert (all(is_known[:20]), any(is_known[85:100]), all(is_known[120:])) == (True, False, True)


class Rig(BaseHTTPRequestHandler):
    """Two MJPEG cameras that pan together, and stamp their frames."""

    start = threading.Barrier(2)

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=b")
        self.end_headers()
        view = coloured(LEFT if self.path == "/left" else RIGHT)
        for number in count():
            jpeg = cv2.imencode(".jpg", np.roll(view, number, axis=0))[1].tobytes()
            head = f"--b\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            try:
                self.wfile.write(head.encode() + jpeg + b"\r\n")
                if number > 2:  # both are open by then
                    self.start.wait(10)
            except (OSError, threading.BrokenBarrierError):
                return
            sleep(0.1)

    def log_message(self, *_):
        pass


def same_files(first, second):
    files = sorted(file.relative_to(first) for file in first.glob("*/*"))
    return len(files) > 20 and all((first / file).read_bytes() == (second / file).read_bytes() for file in files)


@pytest.mark.slow
def test_a_replay_gives_the_live_runs_bytes_and_times(inkstream, tmp_path):
    (tmp_path / "rig.yml").write_text(opencv_text(ideal_rig(LEFT)))
    words = ["--disparity", "--depth-files", FILES, "--frames", 8, "--workers", 1]
    with ThreadingHTTPServer(("127.0.0.1", 0), Rig) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        left, right = (f"http://127.0.0.1:{server.server_port}/{side}" for side in ("left", "right"))
        live = [left, "--right", right, "--calibration", "rig.yml", "--mode", "lossless", "--tolerance-ms", 45]
        code, _, errors = inkstream("run", *live, *words, "--record", "drive.mcap", "--out", "live")
        server.shutdown()
    assert (code, inkstream("run", "drive.mcap", *words, "--out", "again")[0]) == (0, 0), errors
    times = [
        [(line["captured_at"], line["sensor_time"]) for line in manifest(tmp_path / out)] for out in ("live", "again")
    ]
    assert times[0] == times[1]
    assert same_files(*(next((tmp_path / out).iterdir()) for out in ("live", "again")))
    with (tmp_path / "drive.mcap").open("rb") as file:
        kinds = {(channel.topic, schema.name) for schema, channel, _ in make_reader(file).iter_messages()}
    assert {
        ("/left/image_raw/compressed", "sensor_msgs/msg/CompressedImage"),
        ("/right/camera_info", "sensor_msgs/msg/CameraInfo"),
    } < kinds
    assert inkstream("run", "drive.mcap", "--record", "drive.mcap", "--out", "x")[2].count("is there already") == 1


def frames_of(bag, **settings):
    with closing(open_source(str(bag), SourceSettings(**settings))) as source:
        return list(source.frames()), source.unmatched


def test_a_publishers_recording_is_in_metres_for_ros_and_is_read_though_it_is_cut_off(nodes, tmp_path):
    with publisher(nodes, "kept", record=(file := tmp_path / "kept.mcap")) as rig:
        for number in range(10):
            rig.send(coloured(LEFT), coloured(RIGHT), sensor_time=number / 30)
    with file.open("rb") as opened:
        _, _, message = next(make_reader(opened).iter_messages("/right/camera_info"))
    info = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(message.data, "sensor_msgs/msg/CameraInfo")
    assert -info.p[3] / info.p[0] == pytest.approx(0.06)
    assert [frame.sensor_time for frame in frames_of(file)[0]] == pytest.approx(np.arange(10) / 30, abs=1e-6)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    whole = [frame for frame in frames_of(file)[0] if frame.views]
    assert len(whole) >= 5
    assert np.array_equal(whole[-1].views[1], coloured(RIGHT))


def write_bag(path, pictures, encoding="mono8"):
    """Each picture is a topic, seconds and pixels. A .bag is ROS 1's, and any other name a folder of ROS 2."""
    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    made, connections = lambda kind, **fields: store.types[kind](**fields), {}
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8) as writer:

        def write(topic, seconds, kind, **fields):
            stamp = made("builtin_interfaces/msg/Time", sec=int(seconds), nanosec=round(seconds % 1 * 1e9))
            header = made("std_msgs/msg/Header", stamp=stamp, frame_id="", **({"seq": 0} if is_ros1 else {}))
            connections[topic] = connections.get(topic) or writer.add_connection(topic, kind, typestore=store)
            data = (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(made(kind, header=header, **fields), kind)
            writer.write(connections[topic], round(seconds * 1e9), data)

        for topic, seconds, pixels in pictures:
            size = {"height": len(pixels), "width": pixels.shape[1]}
            layout = {"encoding": encoding, "is_bigendian": 0, "step": pixels[0].nbytes}
            write(topic, seconds, "sensor_msgs/msg/Image", data=pixels.ravel().view(np.uint8), **size, **layout)
            camera = getattr(ideal_rig(LEFT).in_metres(1), "right" if "right" in topic else "left")
            matrices = zip(
                "DKRP" if is_ros1 else "dkrp",
                (camera.distortion, camera.matrix, camera.rotation, camera.projection),
                strict=True,
            )
            roi = made("sensor_msgs/msg/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False)
            more = {"distortion_model": "plumb_bob", "binning_x": 0, "binning_y": 0, "roi": roi, **size}
            beside = topic.rpartition("/")[0] + "/camera_info"
            write(
                beside, seconds, "sensor_msgs/msg/CameraInfo", **{name: each.ravel() for name, each in matrices}, **more
            )
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", ["theirs.bag", "theirs"])
def test_someone_elses_bag_is_paired_by_its_stamps_and_brings_its_calibration(inkstream, tmp_path, name):
    lefts = [("/stereo/left/image_raw", 100 + number / 10, LEFT) for number in range(4)]
    rights = [("/stereo/right/image_raw", 100.002 + number / 10, RIGHT) for number in (1, 2, 3)]
    write_bag(tmp_path / name, sorted(lefts + rights, key=lambda each: each[1]))
    code, printed, errors = inkstream("run", name, "--disparity", "--depth-files", "millimetres", "--out", "out")
    lines = manifest(tmp_path / "out")
    assert (code, "unmatched 1" in printed, [line["sensor_time"] for line in lines]) == (
        0,
        True,
        [100.1, 100.2, 100.3],
    ), errors
    assert written(tmp_path / "out", lines[0], "millimetres")[120, 200] == pytest.approx(1000, abs=15)


RED = np.full((4, 6, 3), (0, 0, 200), np.uint8)


@pytest.mark.parametrize(
    ("encoding", "stored", "pixels"),
    [
        ("rgb8", RED[..., ::-1], RED),
        ("mono16", np.full((4, 6), 0x8001, "<u2"), np.full((4, 6), 0x80)),
        ("bayer_rggb8", np.tile(np.array([[200, 0], [0, 0]], np.uint8), (2, 3)), RED),
        ("32FC1", np.zeros((4, 6), np.float32), None),
    ],
)
def test_encodings(tmp_path, encoding, stored, pixels):
    ((frame,), _) = frames_of(
        write_bag(tmp_path / "a.bag", [("/camera/image", 1, np.ascontiguousarray(stored))], encoding)
    )
    assert "encoding 32FC1" in frame.error if pixels is None else np.array_equal(frame.views[0], pixels)


def test_a_bag_of_several_cameras_or_a_damaged_one_is_named(tmp_path):
    bag = write_bag(tmp_path / "a.bag", [("/front/image", 1, LEFT), ("/back/image", 1, RIGHT)])
    with pytest.raises(ValueError, match=r"--topics.*/back/image, /front/image"):
        frames_of(bag)
    assert np.array_equal(frames_of(bag, topics="/front/image, /back/image")[0][0].views, [LEFT, RIGHT])
    for name in ("b.bag", "b.mcap", "b.db3"):
        (tmp_path / name).write_text("words")
        with pytest.raises(ValueError, match=f"{name} is damaged"):
            frames_of(tmp_path / name)
