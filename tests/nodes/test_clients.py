import json
import re
import threading
from urllib.request import urlopen

import numpy as np
import pytest

import stereo
import stream
from stream.page.methods import make_method
from tests.support.oracles import f_measure
from tests.support.processes import Commands, eventually, manifest, written


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("nodes")) as commands:
        yield commands.pipeline(hub_words=["--metrics", "127.0.0.1:0"])


def test_a_lossless_publisher_may_reuse_its_buffer(nodes, scene):
    buffer = np.empty_like(scene.view())
    with stream.Publisher(nodes.address, "reused", mode="lossless", method="sauvola", window=21) as publisher:
        for number in range(30):
            buffer[:] = scene.view(number)
            publisher.send(buffer)
    lines = manifest(nodes.out, "reused")
    assert len(lines) == 30
    for number, line in enumerate(lines):
        expected = stream.binarize(scene.view(number), "sauvola", window=21)
        assert np.array_equal(written(nodes.out, line, name="reused"), expected)


@pytest.mark.parametrize(("rows", "jpeg"), [(400, 0), (60, 0), (400, 95)], ids=["shared", "too small for that", "jpeg"])
def test_a_still_scene_is_resolved_from_its_first_frame_though_the_buffer_is_reused(nodes, scene, rows, jpeg):
    first, name = scene.view()[100 : 100 + rows], f"still-{rows}-{jpeg}"
    buffer = first.copy()
    with stream.Publisher(nodes.address, name, mode="lossless", jpeg=jpeg) as publisher:
        publisher.send(buffer)
        buffer[:] = 255
        publisher.send(first)
    lines = manifest(nodes.out, name)
    assert lines[1]["parameters"] == make_method("percentile", {}).resolve([first]).model_dump()
    assert np.array_equal(*(written(nodes.out, line, name=name) for line in lines))


def test_a_pair_goes_in_and_comes_out_as_arrays(nodes, scene):
    with (
        stream.subscribe(nodes.address, "rig", timeout=60) as results,
        stream.Publisher(nodes.address, "rig", disparity=True) as rig,
    ):
        rig.send(*scene.pair())
        result = next(results)
    left, right = stream.binarize_pair(*scene.pair(), match_focus=True)
    assert (result.name, result.index, result.method) == ("rig", 0, "percentile")
    assert np.array_equal(result, left)
    assert np.array_equal(result.right, right)
    assert np.array_equal(result.disparity, stereo.match(*scene.pair()), equal_nan=True)
    assert np.nanmedian(np.abs(result.disparity - scene.disparity)) < 0.3


def test_a_reader_that_never_reads_delays_nobody_and_then_gets_the_newest(nodes, scene):
    with stream.subscribe(nodes.address, "busy", timeout=0.5) as results:
        with stream.Publisher(nodes.address, "busy", mode="lossless") as publisher:
            for _ in range(60):
                publisher.send(scene.view())
        indexes = [result.index for result in results]
    assert indexes[-1] == 59
    assert len(indexes) <= 2


def test_jpeg_on_the_wire_is_close_to_exact(nodes, scene):
    with stream.Publisher(nodes.address, "thin", mode="lossless", jpeg=90) as publisher:
        publisher.send(scene.view())
    (line,) = manifest(nodes.out, "thin")
    assert 95 < f_measure(written(nodes.out, line, name="thin"), stream.binarize(scene.view())) < 100


@pytest.mark.parametrize("name", ["../../escape", "/tmp/escape", "..", "C:\\escape", "con.txt:x", "é" * 100])
def test_a_name_stays_inside_the_output_folder(nodes, name):
    before = set(nodes.folder.rglob("frames.jsonl"))
    with stream.Publisher(nodes.address, name, mode="lossless") as publisher:
        publisher.send(np.zeros((1, 1), np.uint8))
    (made,) = set(nodes.folder.rglob("frames.jsonl")) - before
    assert made.parent.parent == nodes.out
    assert re.fullmatch(r"[\w-]+\.\d+Z", made.parent.name)


def test_status_and_metrics(nodes, scene, inkstream):
    def streams():
        return {
            each["name"]: each
            for each in json.loads(inkstream("status", "--hub", nodes.address, "--json")[1])["streams"]
        }

    with stream.Publisher(nodes.address, 'say "hi"', mode="lossless") as publisher:
        publisher.send(scene.view())
        eventually(lambda: streams()['say "hi"']["written"] == 1)
        printed = inkstream("status", "--hub", nodes.address)[1]
        url = re.search(r"http://\S+", nodes.hub.output)[0]
        eventually(lambda: re.search(rb'written_total\{.*stream="say \\"hi\\""\} 1.0', urlopen(url).read()))
    assert "workers 1, sinks 1" in printed
    assert 'say "hi" (lossless): captured 1, written 1' in printed


def test_a_live_stream_needs_no_sink(commands, scene):
    commands.node("hub")
    commands.node("worker").says("Working")
    done = threading.Event()

    def publish():
        with stream.Publisher(commands.address, "desk") as desk:
            while not done.wait(0.01):
                desk.send(scene.view())

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        with stream.subscribe(commands.address, timeout=60) as results:
            indexes = [next(results).index for _ in range(40)]
    finally:
        done.set()
        thread.join()
    assert indexes == sorted(set(indexes))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"name": ""}, "named"), ({"mode": "fast"}, "mode"), ({"windw": 3}, "window"), ({"hub": "x"}, "address")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        stream.Publisher(**{"hub": "127.0.0.1:1", "name": "desk", **arguments})
