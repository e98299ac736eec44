import json
import urllib.error
import urllib.request

import cv2
import numpy as np
import pytest

from tests.support.camera import over_a_desk
from tests.support.processes import eventually
from tests.support.releases import stored  # noqa: F401


@pytest.fixture(scope="module")
def release():
    return 2


@pytest.fixture
def camera():
    with over_a_desk((192, 256)) as camera:
        yield camera


class Site:
    """What a command serves, as a program asks for it."""

    def __init__(self, command, label):
        self.command, self.url = command, command.url(label)

    def ask(self, path, body=None):
        """The response, whatever its status. With a body, it is a POST."""
        try:
            return urllib.request.urlopen(self.url + path, body and json.dumps(body).encode(), timeout=60)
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

    def pages(self, takes):
        """Their ids, once there have been so many takes and all are made."""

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
    words = "--preview 127.0.0.1:0 --method otsu --scale 1 --no-ocr".split()
    return lambda pdf: ScanningPage(commands.start("scan", camera.url, "-o", pdf, *words), "Scanning page")
