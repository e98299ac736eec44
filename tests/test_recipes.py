"""Each recipe of docs/recipes.md, with the real program. And the subscriber that was written from docs/protocol.md."""

import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pytest

import stream
from tests.support.clip import write_clip
from tests.support.processes import eventually, manifest, posix_only, save_pages
from tools.processes import free_port

pytestmark = [posix_only, pytest.mark.slow]

RECIPES = re.findall(r"```sh\n(.*)\n```", (Path(__file__).parents[1] / "docs/recipes.md").read_text("utf-8"))
NAMED = "yuv4mpegpipe", "gst-launch", "clean.mp4", "rtsp://", "vlc", "clip.mkv", "curl"


@pytest.fixture
def cook(tmp_path, scene, program):
    """Runs the recipe that has that word, with its port and its stream replaced."""
    write_clip(tmp_path / "film.avi", (scene.view(number) for number in range(20)))
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", "film.avi", "film.mp4"], cwd=tmp_path, check=True)

    def run(word, port=0, more="", before="", token="", **options):
        (line,) = (recipe for recipe in RECIPES if word in recipe)
        line = (
            re.sub(r":(8080|8554)", f":{port}", line)
            .replace("TOKEN", token)
            .replace("/desk.", "/demo.")
            .replace("inkstream", f'"{sys.executable}" -m stream')
        )
        command = ["bash", "-o", "pipefail", "-c", f"{before} {line} {more}"]
        done = subprocess.run(
            command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, timeout=200, **options
        )
        assert not done.returncode, done.stderr
        return done.stdout

    return run


def frames_in(file):
    capture = cv2.VideoCapture(str(file))
    return sum(iter(capture.grab, False))


def test_each_recipe_has_a_test():
    assert [sum(word in recipe for word in NAMED) for recipe in RECIPES] == [1] * len(NAMED)


@pytest.mark.parametrize("word", ["yuv4mpegpipe", "gst-launch"])
def test_in(cook, tmp_path, word):
    cook(word)
    assert len(manifest(tmp_path / "pages")) == 20


def test_recording(cook, tmp_path):
    cook("clean.mp4")
    assert frames_in(tmp_path / "clean.mp4") == 20


def test_rtsp(cook, tmp_path):
    words = f"ffmpeg -nostdin -v error -rtsp_flags listen -i rtsp://127.0.0.1:{(port := free_port())}/clean got.mkv"
    with subprocess.Popen(words.split(), cwd=tmp_path) as server:
        try:
            cook("rtsp://", port)
            server.wait(30)
        finally:
            server.kill()
    assert frames_in(tmp_path / "got.mkv") >= 15


def test_watching(cook, commands, tmp_path, program):
    url = commands.start("demo", "--frames", 100_000, "--fps", 10, "--preview", port := free_port()).url()
    cook = partial(cook, token=url.partition("token=")[2])
    cook("curl", port, "--fail --retry 20")
    assert stream.read_image(tmp_path / "newest.png").shape == (720, 1280)
    cook("clip.mkv", port)
    assert frames_in(tmp_path / "clip.mkv") == 10
    program("vlc")
    to_a_pipe = "-I dummy --sout '#transcode{vcodec=png}:std{access=file,mux=raw,dst=-}' ; true"
    as_a_user = {"user": "nobody", "env": {"PATH": os.environ["PATH"]}} if os.geteuid() == 0 else {}  # VLC refuses root
    assert cook("vlc", port, to_a_pipe, "timeout -s KILL 10", **as_a_user).count(b"\x89PNG") > 5


@pytest.mark.parametrize("role", ["sink", "viewer"])
def test_a_subscriber_in_javascript(commands, tmp_path, scene, program, role):
    folder = shutil.copytree(Path(__file__).parent / "support/subscriber", tmp_path / "js")
    subprocess.run([program("npm"), "install", "--silent", "--no-audit", "--no-fund"], cwd=folder, check=True)
    views = [scene.view(number)[:, :955] for number in range(8)]
    save_pages(tmp_path / "in", views)
    commands.node("hub").says("Listening")
    commands.node("worker").says("Working")
    with subprocess.Popen([program("node"), "subscriber.mjs", commands.address, ".", role], cwd=folder) as subscriber:
        try:
            live = ["--mode", "live", "--fps", 2] if role == "viewer" else []
            commands.node("capture", "in", *live).finish()
            eventually((folder / "7-0-image.pbm").exists)
        finally:
            subscriber.kill()
    pages = {int(file.name[0]): stream.read_image(file) for file in folder.glob("[0-6]-*.pbm")}
    assert len(pages) >= (7 if role == "sink" else 1)
    assert all(np.array_equal(page, stream.binarize(views[index])) for index, page in pages.items())
