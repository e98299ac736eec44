"""Camera hardware is stood in for at `cv2.VideoCapture`, which lets any back end be tried. See also test_v4l2.py."""

import io
import json
import re
import signal
import sys
import threading
import time
from contextlib import closing
from itertools import cycle, islice
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import Image

from stereo.rig_files import opencv_text
from stream.nodes.wire.packing import pack_frame
from stream.page.frame import Frame
from stream.page.recipe import RecipeSettings
from stream.settings.groups import SourceSettings
from stream.sources.cameras import devices
from stream.sources.cameras import source as camera
from stream.sources.cameras import webcam as webcam_module
from stream.sources.cameras.modes import Mode, Wish
from stream.sources.decoder import Damaged, JpegDecoder
from stream.sources.opening import open_source
from stream.sources.source import Purpose
from stream.waiting import Waiting
from tests.support.processes import eventually, manifest, posix_only, written
from tests.support.rig import RIG


class Webcam:
    """Free-running at 50 frames a second. Each frame's pixels are its number."""

    def __init__(self, phase=0.0, size=(64, 48)):
        self.phase, self.size, self.plugged, self.dark = phase, size, True, False
        self.settings, self.openers, self.unstuck = [], [], threading.Event()
        self.hangs_once = False

    def isOpened(self):
        return self.plugged

    def grab(self):
        if self.hangs_once:
            self.hangs_once = False
            self.unstuck.wait()
        time.sleep(0.02 - (time.perf_counter() - self.phase) % 0.02)
        self.number = int(time.perf_counter() * 50)
        return self.plugged and not self.dark

    def retrieve(self):
        return True, np.full((*self.size[::-1], 3), self.number % 256, np.uint8)

    def read(self):
        return self.retrieve() if self.grab() else (False, None)

    def set(self, name, value):
        self.settings.append((name, value))
        return name != cv2.CAP_PROP_FOCUS

    def get(self, name):
        mode = {cv2.CAP_PROP_FRAME_WIDTH: self.size[0], cv2.CAP_PROP_FRAME_HEIGHT: self.size[1], cv2.CAP_PROP_FPS: 50}
        return mode.get(name, cv2.VideoWriter.fourcc(*"YUYV"))

    def release(self):
        pass


@pytest.fixture
def webcams(monkeypatch):
    plugged = {0: Webcam(), 1: Webcam(0.008)}

    def capture(which, _backend):
        plugged[which].openers.append(threading.current_thread())
        return plugged[which]

    monkeypatch.setattr(cv2, "VideoCapture", capture)
    monkeypatch.setattr(devices, "list_modes", lambda _: [])
    return plugged


def take(frames, count):
    return list(islice(filter(None, frames), count))


def test_the_mode_is_asked_for_in_order_and_the_one_obtained_reported(webcams, inkstream, tmp_path):
    words = "run 0 --size 1920x1080 --backend v4l2 --fps 30 --exposure 150 --focus 20 --frames 20 --out out --workers 1"
    code, printed, errors = inkstream(*words.split())
    assert code == 0
    assert "as 64x48 YUYV at 50 frames a second, not the 1920x1080 and 30 frames a second asked for" in errors
    assert "focus of camera 0 can't be set" in errors
    assert webcams[0].settings[:2] == [
        (cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG")),
        (cv2.CAP_PROP_FRAME_WIDTH, 1920),
    ]
    assert (cv2.CAP_PROP_EXPOSURE, 150) in webcams[0].settings
    assert webcams[0].openers == [threading.main_thread()]
    captured, kept, dropped = map(int, re.search(r"captured (\d+), written (\d+), dropped (\d+)", printed).groups())
    assert captured == kept + dropped >= 20
    assert kept == len(manifest(tmp_path / "out"))
    assert written(tmp_path / "out", manifest(tmp_path / "out")[0]).shape == (48, 64)


def test_a_camera_that_gives_no_picture_gets_the_likely_causes(webcams, inkstream):
    webcams[1].dark = True
    code, _, errors = inkstream("run", 0, "--right", 1, "--out", "out")
    assert code == 1
    assert re.search("error: Opened camera 1, but .* USB bandwidth.*Publisher", errors)


def test_frames_from_before_the_start_are_never_delivered_and_none_comes_twice(webcams):
    with closing(open_source("0", SourceSettings())) as source:
        time.sleep(0.3)
        began = time.perf_counter()
        frames = take(source.frames(), 10)
    assert frames[0].taken_at > began - 0.1
    assert len({int(frame.views[0][0, 0, 0]) for frame in frames}) == 10


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["unplugged", "hung"])
def test_a_camera_comes_back(webcams, monkeypatch, fault):
    monkeypatch.setattr(webcam_module, "TIMEOUT_SECONDS", 0.2)
    with closing(open_source("0", SourceSettings())) as source:
        frames = source.frames()
        take(frames, 2)
        webcams[0].plugged, webcams[0].hangs_once = False, fault == "hung"
        eventually(lambda: (next(frames), source.trouble)[1] == "camera 0 to come back")
        webcams[0].plugged = True
        assert len(take(frames, 20)) == 20
        assert not source.trouble
    webcams[0].unstuck.set()


@pytest.mark.skipif(sys.platform != "linux", reason="stable paths are Linux's")
def test_a_replugged_camera_is_found_by_its_stable_path(webcams, monkeypatch, tmp_path):
    (tmp_path / "usb-port-3").symlink_to("/dev/video0")
    monkeypatch.setattr(devices, "STABLE_FOLDERS", [tmp_path])
    with closing(open_source("0", SourceSettings())) as source:
        webcams[str(tmp_path / "usb-port-3")] = Webcam(size=(32, 24))
        webcams[0].plugged = False
        eventually(lambda: take(source.frames(), 1)[0].views[0].shape == (24, 32, 3))
    assert len(webcams[0].openers) == 1


@pytest.mark.slow
def test_two_cameras_are_paired_within_the_tolerance(webcams, inkstream, tmp_path):
    code, printed, _ = inkstream(
        "run", 0, "--right", 1, "--tolerance-ms", 12, "--frames", 15, "--out", "out", "--workers", 1
    )
    assert code == 0
    assert re.search(r"unmatched \d+, skew", printed)
    lines = manifest(tmp_path / "out")
    assert {"right" in line["files"] for line in lines} == {True}
    assert max(abs(line["skew_ms"]) for line in lines) <= 12


@pytest.mark.slow
def test_a_lossless_camera_whose_buffer_fills_records_the_gap(webcams, inkstream, tmp_path):
    webcams[0].size = (2000, 1500)
    words = "run 0 --mode lossless --buffer-mb 5 --scale 4 --method sauvola --out out --workers 1"
    code, _, errors = inkstream(*words.split())
    *kept, gap = manifest(tmp_path / "out")
    assert code == 1
    assert "Frames were lost from here on" in gap["error"]
    assert gap["error"] in errors
    assert kept
    assert [line["index"] for line in kept] == list(range(len(kept)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's device folders")
def test_cameras_are_listed_with_names_and_stable_paths(webcams, inkstream, monkeypatch, tmp_path):
    for number in (0, 1):
        (tmp_path / f"video{number}").mkdir()
        (tmp_path / f"video{number}/name").write_text("Desk Cam\n")
        (tmp_path / f"video{number}/index").write_text(f"{number}\n")
    (tmp_path / "usb-port-3").symlink_to("/dev/video0")
    monkeypatch.setattr(devices, "SYSTEM_FOLDER", tmp_path)
    monkeypatch.setattr(devices, "STABLE_FOLDERS", [tmp_path])
    listed = json.loads(inkstream("cameras", "--json")[1])
    paths = [str(tmp_path / "usb-port-3")]
    assert listed == [{"index": 0, "name": "Desk Cam", "paths": paths, "mode": "64x48", "modes": []}]
    assert "0  Desk Cam  (64x48)" in inkstream("cameras")[1]


@pytest.mark.slow
@posix_only
def test_a_run_that_finds_no_pairs_says_why(webcams, inkstream, monkeypatch):
    for side, webcam in webcams.items():  # each delivers only while the other rests
        webcam.grab = lambda side=side: time.sleep(0.4 - (time.perf_counter() - 0.2 * side) % 0.4) or True
        webcam.number = 0
    monkeypatch.setattr(camera, "_PAIRLESS_SECONDS", 1)
    monkeypatch.setattr(Waiting, "on", lambda _, why: why.startswith("a pair") and signal.raise_signal(signal.SIGINT))
    code, printed, errors = inkstream("run", 0, "--right", 1, "--out", "out", "--workers", 1)
    assert code == 1
    assert "captured 0" in printed
    assert re.search(r"No two frames made a pair: .* about \d+ ms apart, and --tolerance-ms is 20", errors)


def test_a_slow_reader_gets_the_newest_frame(webcams):
    with closing(open_source("0", SourceSettings())) as source:
        frames = source.frames()
        take(frames, 1)
        time.sleep(0.6)
        newest = webcams[0].number
        (frame,) = take(frames, 1)
    assert (int(frame.views[0][0, 0, 0]) - newest + 2) % 256 < 50
    assert frame.missed >= 5


@pytest.mark.slow
@pytest.mark.parametrize("comes_back", [True, False])
def test_a_lossless_camera_that_is_away_leaves_a_gap_in_the_manifest(webcams, inkstream, tmp_path, comes_back):
    def unplug():
        eventually(lambda: manifest(tmp_path / "out"))
        webcams[0].plugged = False
        eventually(lambda: len(webcams[0].openers) > 1)
        webcams[0].plugged = comes_back
        eventually(lambda: not comes_back or any("error" in line for line in manifest(tmp_path / "out")[:-3]))
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=unplug, daemon=True).start()
    code, _, errors = inkstream("run", 0, "--mode", "lossless", "--out", "out", "--workers", 1)
    gaps = [line["error"] for line in manifest(tmp_path / "out") if "error" in line]
    assert code == 1
    assert re.fullmatch(r"Frames are missing here: camera 0 gave none for \d+\.\d s\.", gaps[-1])
    assert gaps[-1] in errors


def test_a_webcams_jpegs_are_checked(webcams):
    whole = cv2.imencode(".jpg", np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8))[1].tobytes()
    sent = cycle([whole, whole[:1500], whole[:1500] + whole, b""])

    def retrieve():
        if not (data := next(sent)):
            raise cv2.error("an empty buffer")
        return True, np.frombuffer(data, np.uint8)[None]

    webcams[0].retrieve = retrieve
    with closing(open_source("0", SourceSettings())) as source:
        source.ask_for(newest_only=False, reports_faults=True)
        frames = [frame for frame in take(source.frames(), 8) if "missing" not in (frame.error or "")]
    assert [bool(frame.error) for frame in frames[:5]] == [False, True, True, True, False]
    assert frames[0].views[0].shape[:2] == (48, 64)


def asked_of(webcam):
    """The names of the properties that were set, in order."""
    names = {getattr(cv2, f"CAP_PROP_{name}"): name for name in ("FOURCC", "FRAME_WIDTH", "FRAME_HEIGHT", "FPS")}
    return [names[code] for code, _ in webcam.settings if code in names]


@pytest.mark.parametrize(
    ("platform", "backend", "order"),
    [
        ("linux", "auto", "FOURCC FRAME_WIDTH FRAME_HEIGHT FPS"),
        ("win32", "auto", "FRAME_WIDTH FRAME_HEIGHT FPS"),
        ("win32", "dshow", "FRAME_WIDTH FRAME_HEIGHT FPS FOURCC"),
        ("darwin", "auto", "FRAME_WIDTH FRAME_HEIGHT FPS"),
    ],
)
def test_each_back_end_is_asked_in_its_own_way(webcams, monkeypatch, platform, backend, order):
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform=platform))
    open_source("0", SourceSettings(backend=backend, fps=50, size="largest")).close()
    assert asked_of(webcams[0])[: len(order.split())] == order.split()


def test_on_macos_the_largest_of_the_usual_sizes_is_found(webcams, monkeypatch):
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="darwin"))
    webcam, usual_set = webcams[0], webcams[0].set

    def take_only_its_own_sizes(name, value):
        if name == cv2.CAP_PROP_FRAME_HEIGHT and (size := (webcam.settings[-1][1], value)) in [
            (3264, 2448),
            (1280, 720),
        ]:
            webcam.size = size
        return usual_set(name, value)

    webcam.set = take_only_its_own_sizes
    open_source("0", SourceSettings(), Purpose(is_for_pages=True)).close()
    assert webcam.size == (3264, 2448)


@pytest.mark.parametrize("backend", ["msmf", "dshow"])
def test_on_windows_exposure_is_automatic_again_though_it_never_says_that_it_was(webcams, backend):
    usual_get = webcams[0].get
    webcams[0].get = lambda name: 0 if name == cv2.CAP_PROP_AUTO_EXPOSURE else usual_get(name)
    open_source("0", SourceSettings(backend=backend, exposure=-6)).close()
    assert webcams[0].settings[-1] == (cv2.CAP_PROP_AUTO_EXPOSURE, 1)


def test_a_grab_that_doesnt_wait_gives_no_frame_twice(webcams):
    waiting_grab, webcams[0].grab = webcams[0].grab, lambda: True
    webcams[0].read = lambda: waiting_grab() and webcams[0].retrieve()
    with closing(open_source("0", SourceSettings(backend="dshow"))) as source:
        assert len({int(frame.views[0][0, 0, 0]) for frame in take(source.frames(), 10)}) == 10


def test_a_back_end_that_gives_up_after_a_second_is_asked_again(webcams):
    usual_grab, slow = webcams[0].grab, iter(range(2))
    webcams[0].grab = lambda: usual_grab() if next(slow, None) is None else bool(time.sleep(0.6))
    with closing(open_source("0", SourceSettings(backend="avfoundation"))) as source:
        assert take(source.frames(), 1)[0].views


def test_a_camera_that_lists_no_modes_is_tried_downwards_until_it_is_fast(webcams, monkeypatch):
    def get(name):
        width, height = (dict(webcams[0].settings).get(side, 0) for side in (3, 4))
        return {3: width, 4: height, cv2.CAP_PROP_FPS: 30 if height <= 720 else 5}.get(name, 0)

    webcams[0].get = get
    open_source("0", SourceSettings(backend="msmf")).close()
    assert [value for name, value in webcams[0].settings if name == cv2.CAP_PROP_FRAME_HEIGHT] == [1080, 720]


MODES = [
    Mode("YUYV", (640, 480), 30),
    Mode("YUYV", (4000, 3000), 1),
    *(
        Mode("MJPG", size, fps)
        for size, fps in {(1280, 720): 60, (1920, 1080): 25, (3840, 1080): 30, (3840, 2160): 15}.items()
    ),
]


@pytest.mark.parametrize(
    ("settings", "size"),
    [
        ({}, (1920, 1080)),
        ({"fps": 60}, (1280, 720)),
        ({"fps": 500}, (1280, 720)),
        ({"side_by_side": True}, (3840, 1080)),
        ({"is_for_pages": True}, (3840, 2160)),
        ({"size": "largest", "fourcc": ""}, (4000, 3000)),
        ({"size": "640x480"}, (640, 480)),
        ({"fourcc": "YUYV"}, (640, 480)),
    ],
)
def test_the_mode_that_suits_the_run(settings, size):
    config = SourceSettings(**{name: value for name, value in settings.items() if name != "is_for_pages"})
    assert Wish.of(config, Purpose(is_for_pages="is_for_pages" in settings)).best(MODES, config.fourcc).size == size


def test_a_calibration_says_which_size_to_ask_for(tmp_path):
    (tmp_path / "rig.yml").write_text(opencv_text(RIG))
    recipe = RecipeSettings(calibration=str(tmp_path / "rig.yml"))
    assert Wish.of(SourceSettings(), Purpose.of(recipe, is_for_pages=True)).sizes == ((672, 376),)
    assert Wish.of(SourceSettings(side_by_side=True), Purpose.of(recipe.replace(rotate=90))).sizes == ((752, 672),)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a back end that this OpenCV lacks")
def test_a_missing_back_end_is_named_and_no_camera_blamed(inkstream):
    assert "OpenCV has no dshow back end" in inkstream("run", 0, "--backend", "dshow", "--out", "out")[2]


def jpeg_of(scene, **options):
    gray, file = scene.view(), io.BytesIO()
    Image.fromarray(np.dstack([gray, gray // 2, 255 - gray // 4])).save(file, "JPEG", quality=80, **options)
    return file.getvalue()


def test_it_is_a_fraction_of_the_size_and_a_worker_gets_the_same_pixels(scene):
    pixels, jpeg = JpegDecoder().decode(jpeg_of(scene, dpi=(300, 300)) + bytes(100), colour=False)
    frame = Frame((pixels,), jpegs=(jpeg,))
    (sent,), (raw,) = pack_frame(frame.compressed(), None), pack_frame(frame, None)
    assert len(sent.content) < len(raw.content) / 4
    assert np.array_equal(cv2.imdecode(np.frombuffer(sent.content, np.uint8), cv2.IMREAD_GRAYSCALE), pixels)
    assert "dpi" not in Image.open(io.BytesIO(sent.content)).info  # a camera's means nothing


def test_one_that_a_worker_might_turn_is_sent_as_pixels(scene):
    exif = Image.Exif()
    exif[0x0112] = 6
    pixels, jpeg = JpegDecoder().decode(jpeg_of(scene, exif=exif), colour=False)
    assert Frame((pixels,), jpegs=(jpeg,)).compressed().views[0] is pixels


def test_half_a_picture_is_damaged(scene):
    whole = jpeg_of(scene)
    with pytest.raises(Damaged):
        JpegDecoder().decode(whole[: len(whole) // 2] + b"\xff\xd9", colour=False)
