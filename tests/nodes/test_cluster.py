import os
import signal

import numpy as np
import psutil
import pytest

import stream
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from tests.support.processes import eventually, manifest, posix_only, save_pages, written

pytestmark = [posix_only, pytest.mark.slow]


def a_worker_process(dask):
    dask.wait_for_workers(2)
    return psutil.Process(min(dask.run(os.getpid).values()))


def test_the_cluster_listens_only_on_loopback(dask):
    processes = [psutil.Process(), *map(psutil.Process, dask.run(os.getpid).values())]
    hosts = {c.laddr.ip for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
    assert hosts == {"127.0.0.1"}


def test_a_batch_equals_a_local_one_though_a_worker_is_killed(dask, commands, inkstream, scene, tmp_path):
    save_pages(tmp_path / "pages", [scene.view(number) for number in range(80)], "jpg")
    victim = a_worker_process(dask)
    batch = commands.start("binarize", "pages", "--out", "far", "--cluster", dask.scheduler.address)
    eventually(lambda: len(list(tmp_path.glob("far/*.png"))) >= 3)
    victim.kill()
    assert len(list(tmp_path.glob("far/*.png"))) < 80
    assert "written 80" in batch.finish()
    assert inkstream("binarize", "pages", "--out", "near")[0] == 0
    far, near = ({file.name: file.read_bytes() for file in (tmp_path / out).iterdir()} for out in ("far", "near"))
    assert far == near


def test_every_dask_worker_works_for_the_hub_also_after_a_restart(dask, commands, scene, tmp_path):
    commands.node("hub").says("Listening")
    commands.node("sink", "--out", "out")
    launcher = commands.node("worker", "--cluster", dask.scheduler.address)

    def wait_for_workers(count):
        eventually(lambda: ask_status(Hub.at(commands.address), 30).workers == count)

    wait_for_workers(2)
    a_worker_process(dask).kill()
    wait_for_workers(1)
    wait_for_workers(2)
    with stream.Publisher(commands.address, "desk", mode="lossless") as desk:
        desk.send(scene.view())
    assert np.array_equal(written(tmp_path / "out", manifest(tmp_path / "out")[0]), stream.binarize(scene.view()))
    launcher.send_signal(signal.SIGTERM)
    launcher.finish()
    wait_for_workers(0)
