import os
import shutil
import signal
from pathlib import Path
from urllib.parse import urlsplit

import cv2
import pytest
from hypothesis import HealthCheck, settings

from stream.sources.scene import Scene
from tests.support.processes import Commands, missing
from tools.processes import QUIET_CHROMIUM

settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
cv2.setNumThreads(2)
os.environ["HF_HUB_OFFLINE"] = "1"  # so PP-OCR is there only for a test that names its models
os.environ["INKSTREAM_SECRET"] = "of the tests"  # for nodes that outlast one test's state folder
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its children


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("INKSTREAM_DATA")
    if not folder or not Path(folder).is_dir():
        missing("INKSTREAM_DATA doesn't name the folder of public test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def program():
    return lambda name: shutil.which(name) or missing(f"{name} is not installed")


@pytest.fixture(scope="session")
def scene():
    return Scene(960, 540, letter=0.04)


@pytest.fixture
def commands(tmp_path):
    with Commands(tmp_path) as started:
        yield started


@pytest.fixture
def inkstream(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, and returns its exit code, output and errors."""
    from stream.cli import main

    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def page(program):
    """A page in real Chromium, which must raise no error and ask no other host."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_CHROMIUM).new_page()
        page.on("filechooser", lambda _: None)  # or a key may open one before Playwright listens
        problems = []
        page.on("pageerror", lambda error: problems.append(error))
        page.on(
            "request", lambda request: urlsplit(request.url).hostname in ("127.0.0.1", None) or problems.append(request)
        )
        yield page
        assert not problems


@pytest.fixture(scope="module")
def dask():
    """The client of a cluster of two processes."""
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client
