import asyncio
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise

import numpy as np
import pytest

import stream
from tests.support.numbered import put
from tests.support.processes import Commands, eventually, manifest, more_frames

READER = """
import sys, stream
for result in stream.subscribe(sys.argv[1], "many", lossless=True):
    print(result.index, int((result.image == 0).sum()), flush=True)
"""


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("nodes")) as commands:
        commands.node("hub")
        commands.node("worker", "--config", save_config(commands.folder)).says("Working")
        yield commands.address


def save_config(folder):
    (folder / "worker.toml").write_text('method = "otsu"')
    return "worker.toml"


def publishing(hub, name, count):
    """Frame n has n + 1 dark pixels."""

    def publish():
        with stream.Publisher(hub, name, mode="lossless", method="otsu") as publisher:
            for number in range(count):
                publisher.send(np.where(np.arange(4096).reshape(64, 64) <= number, 0, 255).astype(np.uint8))

    (thread := threading.Thread(target=publish, daemon=True)).start()
    return thread


@pytest.mark.slow
def test_one_that_is_killed_ten_times_gets_every_page(hub):
    publisher, lives = publishing(hub, "many", 2000), []
    for life in range(11):
        with subprocess.Popen([sys.executable, "-c", READER, hub], stdout=subprocess.PIPE, text=True) as reader:
            lines = list(islice(reader.stdout, 60))
            if life == 10:
                publisher.join(100)
            reader.kill()
            lives.append([tuple(map(int, line.split())) for line in [*lines, *reader.stdout] if line.endswith("\n")])
    pages = [page for life in lives for page in life]
    assert not publisher.is_alive()
    assert sorted(set(pages)) == [(number, number + 1) for number in range(2000)]
    assert all([index for index, _ in life] == list(range(life[0][0], life[-1][0] + 1)) for life in lives)
    # The page in hand comes again, and those whose confirmations hadn't left. One worker's stream has 40 out at most.
    assert all(earlier[-1][0] - later[0][0] < 40 for earlier, later in pairwise(lives))


@pytest.mark.slow
def test_the_page_in_hand_goes_to_the_next_subscriber(hub):
    publisher = publishing(hub, "few", 5)
    with stream.subscribe(hub, "few", lossless=True, timeout=60) as results:
        assert [result.index for result in islice(results, 3)] == [0, 1, 2]

    async def rest():
        indexes = []
        async with stream.subscribe(hub, "few", lossless=True) as results:
            while publisher.is_alive():
                try:
                    indexes.append((await asyncio.wait_for(anext(results), 0.05)).index)
                except TimeoutError:
                    continue
        return indexes

    assert asyncio.run(rest()) == [2, 3, 4]


def test_async_for_needs_no_block(hub, scene):
    async def first():
        async for result in stream.subscribe(hub, "live", timeout=60):
            return result.image.shape
        return None

    async def send_until(task, camera):
        while not task.done():
            camera.send(scene.view()[:50, :60])
            await asyncio.sleep(0.02)
        return task.result()

    async def both():
        with stream.Publisher(hub, "live", method="otsu") as camera:
            return await send_until(asyncio.create_task(first()), camera)

    assert asyncio.run(both()) == (50, 60)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["sink", "hub"])
def test_two_read_beside_a_sink_through_a_restart(commands, tmp_path, victim):
    nodes = {"sink": commands.node("sink", "--out", "out"), "hub": commands.node("hub")}
    commands.node("worker").says("Working")
    nodes["sink"].says("Writing")
    put(tmp_path / "in", **{f"p{number}": number for number in range(100)})

    def read(results):
        with results:
            return [result.index for result in results]

    subscriptions = [stream.subscribe(commands.address, lossless=True).__enter__() for _ in range(2)]
    with ThreadPoolExecutor(2) as threads:
        indexes = [threads.submit(read, each) for each in subscriptions]
        try:
            capture = commands.node("capture", "in", "--method", "otsu", "--fps", 30)
            more_frames(tmp_path / "out", 20)
            nodes[victim].kill()
            time.sleep(1)
            commands.node(victim, *["--out", "out"] * (victim == "sink"))
            assert "written 100, dropped 0, failed 0" in capture.finish()
        finally:
            for each in subscriptions:
                each.close()
    assert [line["index"] for line in manifest(tmp_path / "out")] == list(range(100))
    assert [each.result() for each in indexes] == [list(range(100))] * 2


@pytest.mark.slow
def test_one_that_leaves_costs_the_folder_nothing(commands, tmp_path):
    put(tmp_path / "in", **{f"p{number}": number for number in range(100)})
    commands.node("hub").says("Listening")
    with stream.subscribe(commands.address, "in", lossless=True, timeout=60) as results:
        commands.node("sink", "--out", "out").says("Writing")
        commands.node("worker").says("Working")
        capture = commands.node("capture", "in", "--method", "otsu")
        assert [result.index for result in islice(results, 30)] == list(range(30))
    assert "A lossless subscriber left, so it lacks the frames of in from 29 on." in capture.finish()
    assert len(manifest(tmp_path / "out")) == 100


@pytest.mark.slow
def test_one_that_is_killed_for_good_is_in_the_manifest_and_the_exit_code(commands, tmp_path):
    put(tmp_path / "in", **{f"p{number}": number for number in range(100)})
    hub = commands.node("hub")
    hub.says("Listening")
    program = "import os, stream\nfor each in stream.subscribe({!r}, lossless=True):\n each.index == 9 and os._exit(9)"
    with subprocess.Popen([sys.executable, "-c", program.format(commands.address)]):
        commands.node("sink", "--out", "out").says("Writing")
        commands.node("worker").says("Working")
        eventually(lambda: hub.output.count("A sink joined") == 2)
        commands.node("capture", "in", "--method", "otsu").finish(1)
    (shortfall,) = [line["shortfall"] for line in manifest(tmp_path / "out") if "shortfall" in line]
    assert "A lossless subscriber was lost" in shortfall
    assert len(manifest(tmp_path / "out")) == 100
