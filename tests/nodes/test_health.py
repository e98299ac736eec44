"""A camera that is unwell says so, and an idle one doesn't."""

import json
import signal
import urllib.error
import urllib.request
from contextlib import ExitStack
from itertools import cycle

import cv2
import numpy as np
import pytest

import stream
from stream.sources.health import HealthWatch
from tests.support.processes import eventually, manifest, posix_only
from tests.support.sheets import photo
from tools.processes import free_port, mjpeg_camera


def filmed(picture):
    noise = np.random.default_rng(0).normal(0, 3, (3, *picture.shape))
    return list((picture + noise).clip(0, 255).astype(np.uint8))


SHEET = photo(0)[:720]
SCENES = {
    "idle": filmed(np.full_like(SHEET, 90)),
    "sheet": filmed(SHEET),
    "covered": filmed(np.full_like(SHEET, 12)),
    "defocused": filmed(cv2.GaussianBlur(SHEET, (0, 0), 5)),
    "stuck": [SHEET],
}
AILMENTS = {"idle": "", "sheet": "", "covered": "dark", "defocused": "blurred", "stuck": "frozen"}


def ailment_after(pictures, seconds=50):
    watch = HealthWatch(0)
    for now, picture in zip(range(0, seconds, 5), cycle(pictures)):
        watch.see([picture], now)
    return watch.ailment


@pytest.mark.parametrize("name", SCENES)
def test_an_ailment_shows_within_a_minute_and_not_at_once(name):
    assert (ailment_after(SCENES[name], 10), ailment_after(SCENES[name])) == ("", AILMENTS[name])


@pytest.mark.slow
def test_real_photos_are_well_until_they_are_defocused(data):
    for file in [*data.glob("photos/on-a-desk/*.jpg"), *data.glob("invoices/*/curled_bright.jpg")]:
        gray = stream.read_image(file)
        gray = cv2.resize(
            gray, None, fx=1280 / max(gray.shape), fy=1280 / max(gray.shape), interpolation=cv2.INTER_AREA
        )
        assert ailment_after(filmed(gray)) == "", file
        assert ailment_after(filmed(cv2.GaussianBlur(gray, (0, 0), 5))) == "blurred", file


def config_of(cameras):
    return "".join(f'[streams.{name}]\nsource = "{url}/2"\nmethod = "otsu"\n' for name, url in cameras.items())


def camera_of(name):
    jpegs = [cv2.imencode(".jpg", picture)[1].tobytes() for picture in SCENES[name]]
    return mjpeg_camera(lambda number: jpegs[number % len(jpegs)])


@posix_only
@pytest.mark.slow
def test_the_check_and_healthz_name_each_unwell_camera(commands, inkstream, tmp_path):
    def faults():
        code, printed, _ = inkstream("status", "--check", "--json", "--hub", commands.address)
        assert code == bool(json.loads(printed)["faults"])
        return sorted(json.loads(printed)["faults"])

    commands.pipeline(hub_words=["--metrics", f"127.0.0.1:{(port := free_port())}"])
    with ExitStack() as stack:
        cameras = {name: stack.enter_context(camera_of(name)) for name in ("idle", "covered", "defocused", "sheet")}
        unplugged = commands.node("capture", f"{cameras.pop('sheet')}/2", "--name", "unplugged")
        (tmp_path / "cameras.toml").write_text(config_of(cameras))
        commands.node("capture", "--config", "cameras.toml")
        eventually(lambda: manifest(commands.out, "idle") and manifest(commands.out, "unplugged"))
        eventually(lambda: not faults())
        assert urllib.request.urlopen(f"http://127.0.0.1:{port}/healthz").read() == b"ok\n"
        unplugged.kill()
        expected = [f"The camera {each}." for each in ("covered is dark", "defocused is blurred", "unplugged is gone")]
        eventually(lambda: faults() == expected)
        with pytest.raises(urllib.error.HTTPError, match="503"):
            urllib.request.urlopen(f"http://127.0.0.1:{port}/healthz")
        metrics = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
    assert metrics.count("\ninkstream_frame_age_seconds{") == 4


@posix_only
@pytest.mark.slow
def test_sighup_changes_only_the_streams_that_have_changed(commands, tmp_path):
    commands.pipeline()
    config = tmp_path / "cameras.toml"
    with camera_of("sheet") as url:
        config.write_text(config_of({"stays": url, "leaves": url}))
        capture = commands.node("capture", "--config", config)
        eventually(lambda: manifest(commands.out, "leaves"))
        config.write_text("[streams")
        capture.send_signal(signal.SIGHUP)
        capture.says("The streams stay as they are")
        config.write_text(config_of({"stays": url, "comes": url, "absent": f"http://127.0.0.1:{free_port()}"}))
        capture.send_signal(signal.SIGHUP)
        eventually(lambda: manifest(commands.out, "comes"))
        capture.says("absent: ")
        counts = [len(manifest(commands.out, name)) for name in ("stays", "leaves")]
        eventually(lambda: len(manifest(commands.out, "stays")) > counts[0] + 4)  # and it is still one run
        assert len(manifest(commands.out, "leaves")) <= counts[1] + 2
