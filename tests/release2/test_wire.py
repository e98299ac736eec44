"""Release 2's capture nodes and clients live on other machines, and must work with today's hub, worker and sink."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stream
from tests.support.processes import eventually, manifest, written
from tests.support.releases import drawn, likeness

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored")
PREAMBLE = """
import json, os, sys, numpy as np, stream
assert stream.__file__.startswith(os.environ["PYTHONPATH"])
hub, stored = sys.argv[1:]
"""


@pytest.fixture
def client(nodes, released, tmp_path):
    """Runs a program with release 2's library in the test's folder, and gives the JSON that it prints."""

    def run(code):
        command = [sys.executable, "-P", "-c", PREAMBLE + code, nodes.address, STORED]
        return json.loads(subprocess.check_output(command, env=released, cwd=tmp_path, timeout=120))

    return run


def pages_of(nodes, name):
    return [written(nodes.out, line, name=name) for line in manifest(nodes.out, name)]


def test_its_capture_of_files_is_resumed(nodes, released):
    words = "capture", STORED / "pages", "--name", "files", "--method", "sauvola", "--set", "window=21"
    assert "written 2" in nodes.node(*words, "--frames", 2, env=released).finish()
    assert "rotate was" in nodes.node(*words, "--resume", "--rotate", 90, env=released).finish(1)
    assert "captured 5, written 5" in nodes.node(*words, "--resume", env=released).finish()
    pages = pages_of(nodes, "files")
    assert len(pages) == 5
    for page, file in zip(pages, sorted(STORED.glob("pages/*")), strict=False):
        assert np.array_equal(page, stream.binarize(stream.read_image(file), "sauvola", window=21))
    assert manifest(nodes.out, "files")[4]["dpi"] == [150, 150]


def test_its_capture_of_a_film_with_crop(nodes, released):
    capture = nodes.node("capture", STORED / "film.mp4", "--name", "film", "--crop", "--method", "otsu", env=released)
    assert "captured 23, written 23" in capture.finish()
    pages, (apple, banana) = pages_of(nodes, "film"), drawn(STORED / "scans/film.pdf")
    assert min(map(likeness, pages[:10] + pages[13:], [apple] * 10 + [banana] * 10)) > 0.9  # between them, a desk


def test_its_capture_of_fused_pages(nodes, released):
    words = "--name picked --keep pages --fuse --crop --method otsu".split()
    assert "written 2" in nodes.node("capture", STORED / "film.mp4", *words, env=released).finish()
    for page, expected in zip(pages_of(nodes, "picked"), drawn(STORED / "scans/film.pdf"), strict=True):
        assert page.shape == pytest.approx((440, 320), rel=0.05)  # twice the sheet's size in the film
        assert likeness(page, expected) > 0.9


def test_its_live_publisher_and_its_subscriber(client, tmp_path):
    told = client("""
page = stream.read_image(f"{stored}/sample.png")
with stream.subscribe(hub, "live", timeout=60) as results:
    with stream.Publisher(hub, "live", method="otsu", min_contrast=21) as publisher:
        publisher.send(page)
        result = next(results)
np.save("image", result.image)
print(json.dumps([result.name, result.index, result.page, result.method, result.parameters["min_contrast"]]))
""")
    assert told == ["live", 0, 0, "otsu", 21]
    expected = stream.binarize(stream.read_image(STORED / "sample.png"), "otsu", min_contrast=21)
    assert np.array_equal(np.load(tmp_path / "image.npy"), expected)


def test_its_lossless_publisher_of_a_pair_with_disparity(nodes, client, tmp_path):
    told = client("""
page = stream.read_image(f"{stored}/pages/page0.jpg")
with stream.subscribe(hub, "pair", timeout=60) as results:
    with stream.Publisher(hub, "pair", mode="lossless", method="otsu", disparity=True, max_disparity=16) as publisher:
        publisher.send(page, np.roll(page, -6, axis=1))
    result = next(results)
np.save("views", [result.left, result.right])
print(json.dumps([result.disparity.shape, float(np.nanmedian(result.disparity))]))
""")
    assert told == [[110, 300], pytest.approx(6, abs=0.5)]
    (line,) = manifest(nodes.out, "pair")
    views = [written(nodes.out, line, role, "pair") for role in ("left", "right")]
    assert np.array_equal(np.load(tmp_path / "views.npy"), views)
    assert likeness(views[0], stream.read_image(STORED / "pages/page0.jpg")) > 0.95
    assert np.nanmedian(written(nodes.out, line, "disparity", "pair")) == pytest.approx(6, abs=0.5)


def test_its_publisher_that_pins_the_sheets_of_a_still_scene(nodes, client):
    (sheet,) = client("""
photo = stream.read_image(f"{stored}/photos/2-sideways.jpg")
with stream.Publisher(hub, "still", mode="lossless", method="otsu", crop=True) as publisher:
    for _ in range(4):
        publisher.send(photo)
    print(json.dumps(publisher._runs.current._last_recipe[1]["sheets"]))  # what went over the wire last
""")
    pages, banana = pages_of(nodes, "still"), drawn(STORED / "scans/photos.pdf")[1]
    assert len(pages) == 4
    assert list(pages[-1].shape[::-1]) == sheet["size"]
    assert min(likeness(page, banana) for page in pages) > 0.9


def test_its_status(nodes, released):
    with stream.Publisher(nodes.address, "watched", mode="lossless", method="otsu") as publisher:
        publisher.send(stream.read_image(STORED / "sample.png"))
        eventually(lambda: '"otsu"' in nodes.node("status", "--json").finish())  # counts are sent now and then
        status = json.loads(nodes.node("status", "--json", env=released).finish())
        printed = nodes.node("status", env=released).finish()
    (watched,) = (each for each in status["streams"] if each["name"] == "watched")
    assert (status["workers"], status["sinks"]) == (1, 1)
    assert {node["role"] for node in status["nodes"]} >= {"capture", "worker", "sink"}
    assert (watched["mode"], watched["method"], watched["captured"]) == ("lossless", "otsu", 1)
    assert "watched (lossless): captured 1" in printed
