import re
import signal
import sys

import cv2
import numpy as np
import psutil
import pytest

import stream
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from stream.sources.scene import Scene
from tests.support.processes import eventually, manifest, posix_only, save_pages, written
from tests.support.trouble import HANG_ONCE, needs_root, with_prelude
from tools.processes import free_address, own_disk, resize_disk
from tools.soak import DISK_BYTES, Network, Soak, namespaces

pytestmark = [posix_only, pytest.mark.slow]


@pytest.fixture
def pages(tmp_path):
    scene = Scene(320, 240, letter=0.07)
    views = [scene.view(number) for number in range(60)]
    save_pages(tmp_path / "pages", views)
    return views


def assert_all_written(out, pages):
    lines = manifest(out)
    assert [line["index"] for line in lines] == list(range(len(pages)))
    assert all(
        np.array_equal(written(out, line), stream.binarize(page)) for line, page in zip(lines, pages, strict=True)
    )


def test_a_short_soak(tmp_path):
    plan = [("kill", "worker 1", 0), ("kill", "hub", 0.2), ("kill", "capture", 0), ("kill", "sink 1", 0)]
    assert Soak(tmp_path, Network(free_address()), 1200).run(plan).faults.total() == 4


def test_a_short_soak_with_ocr(tmp_path, program):
    program("tesseract")
    plan = [("kill", "worker 1", 0), ("kill", "sink 1", 0)]
    assert Soak(tmp_path, Network(free_address()), 200, fps=8, ocr=True).run(plan).faults.total() == 2


def test_a_short_soak_between_namespaces_with_keys(tmp_path, program):
    needs_root(program, "ip")
    plan = [
        ("cut", "link", 4.5),
        ("freeze", "sink 1", 4.5),
        ("fill", "disk", 1),
        ("hang", "worker 2", 8),
        ("freeze", "hub", 4.5),
    ]
    with namespaces() as network, own_disk(tmp_path / "out", DISK_BYTES):
        assert Soak(tmp_path, network, 2000).run(plan).faults.total() == 5


def test_nodes_start_in_any_order_and_say_what_they_wait_for(commands, pages, tmp_path):
    capture = commands.node("capture", "pages")
    for role, words in (("hub", ()), ("worker", ()), ("sink", ("--out", "out"))):
        capture.says("Waiting for the hub" if role == "hub" else f"Waiting for a {role}")
        commands.node(role, *words)
    assert "captured 60, written 60" in capture.finish()
    assert_all_written(tmp_path / "out", pages)


def test_a_full_disk_holds_the_stream_back_and_loses_nothing(commands, pages, tmp_path, program):
    needs_root(program, "mount")
    with own_disk(tmp_path / "out", "100k"):
        run = commands.start("run", "pages", "--out", "out", "--workers", 1)
        run.says("No space left on device")
        assert len(manifest(tmp_path / "out")) < 60
        assert resize_disk(tmp_path / "out", "10m")
        run.finish()
        assert_all_written(tmp_path / "out", pages)
        assert not list((tmp_path / "out").rglob(".*"))


def test_a_full_disk_in_live_mode_is_counted_as_it_happens(commands, pages, tmp_path, program):
    needs_root(program, "mount")
    with own_disk(tmp_path / "out", "40k"):
        for role, *words in (("hub",), ("worker",), ("sink", "--out", "out")):
            commands.node(role, *words)
        with stream.Publisher(commands.address, "desk") as desk:

            def dropped_while_full():
                desk.send(pages[0])
                streams = ask_status(Hub.at(commands.address), 30).streams
                return any("No space" in each.waiting and each.tally.dropped > 40 for each in streams)

            eventually(dropped_while_full)
            assert resize_disk(tmp_path / "out", "10m")


@pytest.mark.parametrize("fault", ["freeze", "restart the hub"])
def test_a_standby_sink_takes_over_the_same_folder(commands, pages, tmp_path, fault):
    hub, _, first = commands.node("hub"), commands.node("worker"), commands.node("sink", "--out", "out")
    capture = commands.node("capture", "pages", "--fps", 10)
    eventually(lambda: manifest(tmp_path / "out"))
    commands.node("sink", "--out", "out")
    hub.says("sinks: 2")
    first.send_signal(signal.SIGSTOP)
    if fault == "restart the hub":  # the standby is then the first to join
        hub.kill()
        hub.wait()
        commands.node("hub")
    capture.says("another inkstream is at work there")
    first.send_signal(signal.SIGCONT)
    capture.finish()
    assert_all_written(tmp_path / "out", pages)


def test_a_hung_workers_frame_goes_to_another_and_status_names_it(commands, pages, tmp_path, inkstream):
    hung = commands.node("worker", env=with_prelude(tmp_path, HANG_ONCE))
    commands.node("hub")
    commands.node("sink", "--out", "out")
    capture = commands.node("capture", "pages")
    capture.says("Waiting for a worker that isn't stuck")
    printed = inkstream("status", "--hub", commands.address)[1]
    assert re.search(rf"stuck: the worker at .* \(process {hung.pid}\), on frame 0 of pages", printed)
    commands.node("worker")
    capture.finish()
    assert_all_written(tmp_path / "out", pages)


def test_the_only_worker_of_a_run_tries_a_frame_again_after_hanging_on_it(commands, pages, tmp_path):
    run = commands.start("run", "pages", "--out", "out", "--workers", 1, env=with_prelude(tmp_path, HANG_ONCE))
    run.finish()
    assert_all_written(tmp_path / "out", pages)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_frame_that_is_too_large_for_one_worker_goes_to_another(commands, tmp_path):
    page = np.full((6000, 8000), 200, np.uint8)
    cv2.imwrite(str(tmp_path / "large.jpg"), page, [cv2.IMWRITE_JPEG_PROGRESSIVE, 1])
    hub, small = commands.node("hub"), commands.node("worker")
    commands.node("sink", "--out", "out")
    hub.says("A worker joined")
    worker = psutil.Process(small.pid)
    worker.rlimit(psutil.RLIMIT_AS, (worker.memory_info().vms + (60 << 20),) * 2)
    printed = commands.node("capture", "large.jpg").finish(1)
    assert "ran out of memory" in printed
    assert "damaged" not in printed
    commands.node("worker")
    hub.says("Workers: 2")
    assert "written 1, dropped 0, failed 0" in commands.node("capture", "large.jpg", "--resume").finish()
    assert hub.output.count("ran out of memory on frame 0") >= 2


@pytest.mark.parametrize(("role", "crash"), [("hub", "1 / 0"), ("sink", "__import__('os').abort()")])
def test_a_node_that_keeps_crashing_is_given_up_with_the_reason(commands, pages, tmp_path, role, crash):
    code = f"""
import sys
if {role!r} in sys.orig_argv:
    from stream.nodes import {role} as node
    node.serve = lambda *_: {crash}
"""
    printed = commands.start("run", "pages", "--out", "out", "--workers", 1, env=with_prelude(tmp_path, code)).finish(1)
    assert re.search(rf"error: The {role} process keeps ending.*(division by zero|SIGABRT)", printed)


def test_a_stalled_sink_stops_a_fast_source_at_its_credit(commands, tmp_path):
    demo = commands.start("demo", "--frames", 100_000, "--fps", 1000, "--workers", 1, "--out", "out")
    eventually(lambda: manifest(tmp_path / "out"))
    (sink,) = demo.children("sink")
    sink.suspend()
    eventually(lambda: sink.status() == psutil.STATUS_STOPPED)
    safe = len(manifest(tmp_path / "out"))
    demo.says("Waiting for a sink")
    demo.send_signal(signal.SIGTERM)
    sink.resume()
    assert "dropped 0" in demo.finish()
    assert safe < len(manifest(tmp_path / "out")) <= safe + 40 + 6 + 1  # the credit, a burst, and the frame in hand
