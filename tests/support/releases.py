"""The samples that earlier releases wrote, and the means to carry on with them as a user would."""

import json
import shutil
import subprocess
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.support.camera import over_a_desk
from tests.support.processes import eventually, missing
from tools.processes import route
from tools.project import ROOT

QUICK = "--method otsu --scale 1 --no-ocr".split()
"""The flags with which the scans were made."""

_SHARED_INPUTS = "pages photos pairs book book-rig.yml film.mp4 sample.png".split()


def samples_of(release):
    return ROOT / f"tests/release{release}/stored"


def only_release(*numbers):
    """A mark for a test of what those releases stored."""
    return pytest.mark.parametrize("release", numbers, ids="release{}".format)


@pytest.fixture
def stored(release, tmp_path):
    """A copy of what the release wrote. Its keys guard nothing: they were made for these tests."""
    shutil.copytree(samples_of(release), tmp_path, dirs_exist_ok=True)
    for name in _SHARED_INPUTS if release > 2 else ():  # later releases were given the inputs of release 2
        source = samples_of(2) / name
        copy = shutil.copytree if source.is_dir() else shutil.copy
        copy(source, tmp_path / name)
    return tmp_path


def likeness(picture, other):
    """A correlation, near 1 for the same print in the same place, in any tone and size. Rounding can't move it."""
    small = (cv2.resize(each, (96, 96), interpolation=cv2.INTER_AREA).astype(np.float32) for each in (picture, other))
    return np.corrcoef([cv2.GaussianBlur(each, (0, 0), 1).ravel() for each in small])[0, 1]


def assert_same_pages(pages, expected, least=0.95):
    """Compare their order, shape and print, as far as rounding allows. The guess at the paper may improve."""
    assert len(pages) == len(expected)
    for number, (page, other) in enumerate(zip(pages, expected, strict=True)):
        assert len(page) / page.shape[1] == pytest.approx(len(other) / other.shape[1], rel=0.07), f"page {number}"
        assert max(likeness(page, other), likeness(print_of(page), print_of(other))) > least, f"page {number}"


def print_of(page):
    """The page without its margins, which differ where the picture is fitted into another paper."""
    inner = page[:, page.shape[1] // 25 : -page.shape[1] // 25]  # a line along the edge may show in only one tone
    left, top, width, height = cv2.boundingRect((inner < 170).view(np.uint8))
    return inner[top : top + height, left : left + width] if width else page


def drawn(pdf):
    """A PDF's pages 400 pixels long, as another program shows them."""
    with tempfile.TemporaryDirectory() as folder:
        program = shutil.which("pdftoppm") or missing("pdftoppm is not installed")
        subprocess.run([program, "-gray", "-scale-to", "400", pdf, Path(folder, "page")], check=True)
        return [cv2.imread(str(file), cv2.IMREAD_GRAYSCALE) for file in sorted(Path(folder).iterdir())]


def contents(folder):
    """The bytes of each file in a folder, by its path there."""
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def camera():
    with over_a_desk((192, 256)) as camera:
        yield camera


class Site:
    """What a command serves, as a program asks for it."""

    def __init__(self, command, label):
        self.command = command
        self.url = command.url(label)

    def ask(self, path, body=None):
        """The response, whatever its status. With a body of bytes or for JSON, it is a POST."""
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        try:
            return urllib.request.urlopen(route(self.url, path), data, timeout=60)
        except urllib.error.HTTPError as refusal:
            return refusal

    def json(self, path, body=None):
        with self.ask(path, body) as response:
            assert (response.status, response.headers.get_content_type()) == (200, "application/json")
            return json.load(response)

    def picture(self, path):
        eventually(lambda: self.ask(path).status == 200)
        with self.ask(path) as response:
            assert response.headers.get_content_type() == "image/jpeg"
            return cv2.imdecode(np.frombuffer(response.read(), np.uint8), cv2.IMREAD_GRAYSCALE)


class ScanningPage(Site):
    def order(self, do, **details):
        return self.json("orders", {"do": do, **details})

    def upload(self, name, data):
        return self.json(f"photos?name={name}", data)

    def pages(self, takes):
        """The pages' ids, once there have been so many takes and all are made."""

        def made():
            pages = self.json("state")["pages"]
            return all(page["made"] for page in pages) and [tuple(page["id"]) for page in pages]

        eventually(lambda: self.json("state")["takes"] >= takes)  # that answer may not list the last take's page yet
        return eventually(made)

    def finish(self):
        """The download's headers and bytes."""
        assert self.order("finish")["finishing"]
        eventually(lambda: self.json("state")["done"])
        with self.ask("download") as response:
            download = response.headers, response.read()
        self.command.finish()
        return download


@pytest.fixture
def preview(commands):
    """Starts a command with its preview."""
    return lambda *words: Site(commands.start(*words, "--preview", "127.0.0.1:0"), "Preview")


@pytest.fixture
def scanning_page(commands, camera):
    """Starts a scan at the camera, to that PDF."""
    words = ["--preview", "127.0.0.1:0", *QUICK]
    return lambda pdf: ScanningPage(commands.start("scan", camera.url, "-o", pdf, *words), "Scanning page")
