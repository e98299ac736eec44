"""A Dask scheduler that goes away, and Dask workers that come and go, all as processes on loopback."""

import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.support.processes import eventually, posix_only, save_pages
from tests.support.sheets import photo
from tools.processes import free_port

pytestmark = [posix_only, pytest.mark.slow]


@pytest.fixture
def cluster(tmp_path):
    started = []

    def start(program, *words, **variables):
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0", *map(str, words)]
        started.append(subprocess.Popen(line, stderr=subprocess.DEVNULL, env=os.environ | variables))
        return started[-1]

    def worker(**variables):
        return start("worker", address, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, **variables)

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    yield SimpleNamespace(address=address, scheduler=start("scheduler", "--port", port), worker=worker)
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM"])
def test_binarize_gives_its_summary_when_the_scheduler_goes(cluster, commands, scene, tmp_path, how):
    save_pages(tmp_path / "pages", [scene.view()] * 200, "jpg")
    cluster.worker()
    batch = commands.start("binarize", "pages", "--out", "out", "--cluster", cluster.address)
    eventually(lambda: len(list(tmp_path.glob("out/*.png"))) >= 3)
    cluster.scheduler.send_signal(getattr(signal, how))
    said = [line for line in batch.finish(1).splitlines() if not line.startswith(("warning: Waiting", "Carrying"))]
    written = len(list(tmp_path.glob("out/*.png")))
    assert f"error: Lost the Dask scheduler at {cluster.address}." in said
    assert f"written {written}, already done 0, failed 0, left for a rerun {200 - written}" in said


def test_scan_says_so_when_the_scheduler_goes_during_ocr(cluster, commands, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "pages", [photo(0)[number:] for number in range(20)], "jpg")
    cluster.worker()
    scan = commands.start("scan", "pages", "-o", "a.pdf", "--no-crop", "--no-split", "--cluster", cluster.address)
    eventually(lambda: list(tmp_path.glob("a.scan/cache/*")))
    cluster.scheduler.kill()
    assert scan.finish(1).splitlines()[-1] == f"error: Lost the Dask scheduler at {cluster.address}."
    assert not (tmp_path / "a.pdf").exists()


def test_a_worker_that_joins_later_takes_the_ocr_of_one_that_died(cluster, commands, tmp_path, program):
    from distributed import Client

    program("tesseract")
    save_pages(tmp_path / "pages", [photo(0)[::2, ::2]] * 16, "jpg")  # more than are in flight at a time
    reader = cluster.worker()
    cluster.worker(PATH="")
    with Client(cluster.address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2)
    words = "binarize", "pages", "--out", "out", "--ocr", "--ocr-engine", "tesseract", "--cluster", cluster.address
    batch = commands.start(*words, env=os.environ | {"PATH": ""})
    eventually(lambda: list(tmp_path.glob("out/*.txt")))
    reader.kill()
    assert len(list(tmp_path.glob("out/*.txt"))) < 16
    cluster.worker()
    assert "written 16" in batch.finish()


def test_finish_says_so_when_the_scheduler_goes(cluster, commands, inkstream, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "pages", [photo(0)[::2, ::2]] * 20, "jpg")
    assert inkstream("run", "pages", "--out", "out")[0] == 0
    cluster.worker()
    commands.start("binarize", "pages/page0.jpg", "-o", "a.png", "--cluster", cluster.address).finish()  # it has joined
    finish = commands.start("finish", "out", "--ocr", "--cluster", cluster.address)
    eventually(lambda: list(tmp_path.glob("out/*/*.txt")))
    cluster.scheduler.kill()
    assert finish.finish(1).endswith(f"Lost the Dask scheduler at {cluster.address}.\n")
