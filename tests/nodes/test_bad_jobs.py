"""A plug-in that prints, exits or hangs costs only its own picture."""

import json
import subprocess

import cv2
import numpy as np
import pytest

from tests.support.processes import manifest, posix_only, save_pages
from tests.support.trouble import EXITS, KEEPS_THE_GIL, LOOPS, SLEEPS, with_unruly_plugin
from tools.processes import INKSTREAM

pytestmark = pytest.mark.slow


def picture(first_pixel=200):
    page = cv2.putText(np.full((120, 160), 200, np.uint8), "ink", (20, 80), 0, 2, 20, 4)
    page[0, 0] = first_pixel
    return page


@pytest.fixture
def env(tmp_path):
    return with_unruly_plugin(tmp_path)


@pytest.fixture
def printed(env, tmp_path):
    def run(*words, **options):
        line = [*INKSTREAM, *words, "--method", "unruly"]
        ended = subprocess.run(line, env=env, cwd=tmp_path, capture_output=True, check=True, timeout=60, **options)
        assert b"chatter" in ended.stderr
        assert b"chatter" not in ended.stdout
        return ended.stdout

    return run


def test_what_it_prints_stays_out_of_a_picture(printed):
    png = printed("binarize", "-", input=cv2.imencode(".png", picture())[1].tobytes())
    assert cv2.imdecode(np.frombuffer(png, np.uint8), 0).shape == (120, 160)


def test_what_it_prints_stays_out_of_a_video_and_holds_no_worker_up(printed, tmp_path):
    save_pages(tmp_path / "in", [picture()] * 8)
    assert printed("run", "in", "--out", "-", "--workers", "1").count(b"FRAME\n") == 8


def test_what_it_prints_stays_out_of_figures(printed, tmp_path):
    save_pages(tmp_path / "in", [picture()])
    save_pages(tmp_path / "truth", [np.where(picture() < 128, 0, 255).astype(np.uint8)])
    assert "unruly" in json.loads(printed("evaluate", "in", "--truth", "truth", "--format", "json"))["methods"]


@pytest.mark.parametrize("command", ["binarize", "run"])
def test_an_exit_fails_only_that_picture(commands, env, tmp_path, command):
    save_pages(tmp_path / "in", [picture(), picture(EXITS), picture()])
    said = commands.start(command, "in", "--out", "out", "--method", "unruly", env=env).finish(1)
    assert "sys.exit(3)" in said
    assert "page1.png" in said
    assert len(list((tmp_path / "out").rglob("*.png"))) == 2


def test_an_exit_on_dask_fails_only_that_picture(commands, env, tmp_path):
    from distributed import LocalCluster

    save_pages(tmp_path / "in", [picture(), picture(EXITS), picture()])
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path / "site")
        with LocalCluster(n_workers=1, threads_per_worker=1, **places) as cluster:
            words = "--method", "unruly", "--cluster", cluster.scheduler_address
            assert "sys.exit(3)" in commands.start("binarize", "in", "--out", "out", *words, env=env).finish(1)
    assert len(list((tmp_path / "out").glob("*.png"))) == 2


@pytest.mark.parametrize("trouble", [SLEEPS, LOOPS])
def test_plain_workers_end_a_hanging_job_and_others_go_on(commands, env, tmp_path, trouble):
    save_pages(tmp_path / "bad", [picture(), picture(trouble), picture()])
    save_pages(tmp_path / "good", [picture()] * 3)
    hub = commands.node("hub")
    commands.node("sink", "--out", "out")
    workers = [commands.node("worker", env=env) for _ in range(2)]
    assert all(worker.says("Working") for worker in workers)
    bad = commands.node("capture", "bad", "--method", "unruly", env=env)
    hub.says("is stuck on")
    commands.node("capture", "good", "--method", "unruly", env=env).finish()
    assert "page1.png" in bad.finish(1)
    assert ["stuck" in line.get("error", "") for line in manifest(tmp_path / "out", "bad")] == [False, True, False]
    assert all(worker.says("Ending the work on") for worker in workers)
    for worker in workers:
        worker.terminate()
        worker.finish()


@posix_only
def test_a_worker_whose_plugin_keeps_the_gil_for_good_ends_and_says_where(commands, env, tmp_path):
    (tmp_path / "site/sitecustomize.py").write_text("import stream.machine\nstream.machine._FROZEN_SECONDS = 3\n")
    save_pages(tmp_path / "bad", [picture(KEEPS_THE_GIL)])
    commands.node("hub")
    commands.node("sink", "--out", "out")
    worker = commands.node("worker", env=env)
    commands.node("capture", "bad", "--method", "unruly", env=env)
    assert worker.wait(120) != 0
    assert "unruly.py" in worker.output
