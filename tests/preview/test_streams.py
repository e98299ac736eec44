"""/streams/NAME.mjpg and .png, for other programs."""

import socket
import subprocess
from contextlib import ExitStack
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import cv2
import psutil
import pytest

import stream
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from tests.support.processes import Commands, eventually
from tools.processes import route

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("demo")) as commands:
        run = commands.start("demo", "--frames", 100_000, "--fps", 10, "--disparity", "--preview", "0")
        run.stream = lambda ending: route(run.url(), f"streams/demo{ending}")
        eventually(lambda: status_of(run.stream(".png")) == 200, seconds=180)
        yield run


def status_of(url, **headers):
    try:
        with urlopen(Request(url, headers=headers)) as response:
            return response.status
    except HTTPError as error:
        with error:
            return error.code


def test_ffmpeg_opencv_and_chromium_play_it(demo, program, page, tmp_path):
    url = demo.stream(".mjpg")
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", url, "-frames:v", "3", tmp_path / "%d.png"], check=True)
    assert stream.read_image(tmp_path / "3.png").shape == (720, 1280)
    capture = cv2.VideoCapture(demo.stream(".mjpg?view=both"))
    first, second = (capture.read()[1] for _ in range(2))
    capture.release()
    assert (first.shape, (first != second).any()) == ((720, 2560, 3), True)
    (tmp_path / "page.html").write_text(f'<img src="{url}">')
    page.goto((tmp_path / "page.html").as_uri(), wait_until="commit")
    page.wait_for_function("() => document.images[0]?.naturalWidth === 1280")
    before = page.screenshot()
    eventually(lambda: page.screenshot() != before)


@pytest.mark.parametrize(
    ("view", "least_levels", "most_levels"), [("right", 2, 2), ("camera", 50, 256), ("disparity", 20, 256)]
)
def test_each_view(demo, view, least_levels, most_levels):
    with urlopen(demo.stream(f".png?view={view}")) as response:
        picture = stream.read_image(response.read())
    assert (picture.shape, least_levels <= len(set(picture.ravel().tolist())) <= most_levels) == ((720, 1280), True)


def test_it_is_behind_the_guards_and_names_what_is_wrong(demo):
    assert status_of(demo.stream(".mjpg"), Host="other.example") == 403
    assert status_of(demo.stream(".png"), Origin="http://other.example") == 403
    assert status_of(demo.stream("2.mjpg")) == 404
    assert status_of(demo.stream(".png?view=top")) == 400


def test_the_newest_page_of_a_slow_stream_needs_the_token(commands, scene):
    commands.node("hub")
    commands.node("worker").says("Working")
    url = commands.node("sink", "--preview", "0", "--token", "word").url().partition("?")[0] + "streams/a%20b.png"
    with stream.Publisher(commands.address, "a b") as camera:
        camera.send(scene.view())
        eventually(lambda: [each.tally.shown for each in ask_status(Hub.at(commands.address)).streams] == [1])
        assert status_of(url) == 401
        with urlopen(url + "?token=word") as response:
            assert (stream.read_image(response.read()) == stream.binarize(scene.view())).all()


def test_stalled_clients_hold_no_more_than_a_picture_each(demo):
    address = urlsplit(demo.stream(".mjpg"))
    with ExitStack() as stack:
        for _ in range(20):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", address.port)))
            client.sendall(f"GET {address.path}?{address.query} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            assert client.recv(12) == b"HTTP/1.1 200"
        capture, sizes = cv2.VideoCapture(demo.stream(".mjpg")), []
        for _ in range(2):
            assert all(capture.grab() for _ in range(60))
            sizes.append(psutil.Process(demo.pid).memory_info().rss)
        capture.release()
    assert sizes[1] - sizes[0] < 40 << 20  # 60 pictures for each would be 200 MB
