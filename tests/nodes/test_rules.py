import logging

import msgpack
import pytest

from stream import __version__
from stream.nodes.rules.backlog import Backlog
from stream.nodes.rules.capture import CaptureRules
from stream.nodes.rules.hub import HubRules
from stream.nodes.rules.pool import MAX_OVERDUE, MAX_TRIES
from stream.nodes.rules.readers import Reading, Roster
from stream.nodes.rules.worker import WorkerRules
from stream.nodes.wire.link import Link, Refused
from stream.nodes.wire.messages import Audience, FrameMessage, Hello, Ping, Trouble
from stream.nodes.wire.session import Session, SessionRouter
from stream.records import Origin, Run
from tests.support.simulation import ENDLESS, POISON, TICK, World


@pytest.fixture(autouse=True)
def _quiet():
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


def contents(count):
    return [f"frame {index}".encode() for index in range(count)]


@pytest.mark.parametrize("seeds", [range(start, start + 250) for start in range(0, 2000, 250)], ids=str)
@pytest.mark.slow
def test_the_promises_hold_in_any_order_of_faults(seeds, monkeypatch):
    monkeypatch.setattr("stream.nodes.rules.pool.MAX_TRIES", 1000)  # no frame here is to blame for a crash
    for seed in seeds:
        world = World(seed)
        files, camera = (
            world.add_camera("files", "lossless", contents(8)),
            world.add_camera("camera", "live", contents(16)),
        )
        camera.pause_before_last = True
        world.run(40, storm=(0.3, 1, 2)[seed % 3])
        world.run(70)
        camera.pause_before_last = False
        world.run(200)

        assert files.rules.closed, seed
        assert world.disk["files"] == [(index, content[::-1]) for index, content in enumerate(contents(8))], seed
        assert camera.rules.closed, seed
        lines, counts = world.disk["camera"], camera.rules.tally(world.now)
        assert lines == [(index, contents(16)[index][::-1]) for index in sorted({index for index, _ in lines})], seed
        assert lines[-1][0] == 15, seed
        assert (counts.captured, counts.written, counts.failed) == (16, len(lines), 0), seed
        # A frame that isn't on disk was shown, if the hub saw it finished while it had no sink, or else dropped.
        assert counts.dropped + counts.shown == len(set(range(16)) - {index for index, _ in lines}), seed
        assert counts.shown <= len(world.finished_without_sink - {index for index, _ in lines}), seed


def answers_to(jobs):
    return [(ticket, content[::-1]) for ticket, content in enumerate(jobs)]


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 300), marks=pytest.mark.slow)], ids=str)
def test_each_job_of_a_client_is_answered_once_in_any_order_of_faults(seeds, monkeypatch):
    monkeypatch.setattr("stream.nodes.rules.pool.MAX_TRIES", 1000)
    for seed in seeds:
        world = World(seed, workers=1)
        world.add_reading_worker("eng")
        world.add_reading_worker("eng", "fra")
        world.add_camera("files", "lossless", contents(8))
        clients = [world.add_client(contents(8), language) for language in (None, "eng", "fra")]
        world.run(40, storm=(0.3, 1, 2)[seed % 3])
        world.run(150)
        assert [client.answers for client in clients] == [answers_to(contents(8))] * 3, seed
        assert world.disk["files"] == answers_to(contents(8)), seed


def test_a_page_waits_for_a_worker_with_its_language_and_holds_nothing_back():
    world = World(0, workers=0)
    world.add_reading_worker("eng")
    french, english = (world.add_client(contents(3), language) for language in ("fra", "eng"))
    world.run(40)
    assert (french.answers, english.answers) == ([], answers_to(contents(3)))
    world.add_reading_worker("fra")
    world.run(40)
    assert french.answers == answers_to(contents(3))


def test_frames_pass_a_worker_that_is_busy_with_ocr():
    world = World(0, workers=0)
    world.add_reading_worker("eng")
    reader = world.add_client([ENDLESS], "eng")
    world.run(10)
    camera = world.add_camera("files", "lossless", contents(8))
    world.run(40)
    assert (camera.rules.closed, reader.answers) == (True, [])


@pytest.fixture
def bursts(monkeypatch):
    """By the simulation's slow clock, no frame would count as quick."""
    monkeypatch.setattr("stream.nodes.rules.pool._QUEUED_SECONDS", 15 * TICK)


def behind(seed, frames, workers=1):
    """A world in which lossless frames have piled up at the hub."""
    world = World(seed, workers)
    world.add_camera("files", "lossless", frames)
    for other in range(1, workers):  # one stream can't keep two workers busy
        world.add_camera(f"other {other}", "lossless", frames)
    world.run(2)
    for worker in world.others[1:]:
        worker.frozen_until = world.now + 28 * TICK
    world.run(60)
    return world


def longest_queue(world, steps):
    longest = 0
    for _ in range(steps):
        world.step()
        longest = max(longest, *(len(worker.rules._jobs) for worker in world.others[1:]))
    return longest


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 300), marks=pytest.mark.slow)], ids=str)
def test_bursts_lose_nothing_in_any_order_of_faults(seeds, bursts, monkeypatch):
    monkeypatch.setattr("stream.nodes.rules.pool.MAX_TRIES", 1000)
    for seed in seeds:
        world = behind(seed, contents(60), workers=1 + seed % 2)
        assert longest_queue(world, 3) > 2, seed
        world.run(40, storm=(0.3, 1, 2)[seed % 3])
        world.run(400)
        assert list(world.disk.values()) == [answers_to(contents(60))] * (1 + seed % 2), seed


def test_quick_frames_queue_at_a_worker_only_while_no_stream_is_live(bursts):
    world = behind(0, contents(500))
    assert longest_queue(world, 60) > 4
    world.add_camera("camera", "live", contents(500))
    world.run(20)
    assert longest_queue(world, 60) <= 2


def test_slow_frames_never_queue_at_a_worker():
    assert longest_queue(behind(0, contents(500)), 60) <= 2


def test_a_frame_that_kills_a_worker_takes_none_of_its_burst_along(bursts):
    world = behind(0, [*contents(40), POISON, *contents(19)])
    assert longest_queue(world, 3) > 2
    world.run(800)
    assert [index for index, content in world.disk["files"] if content is None] == [40]
    assert len(world.disk["files"]) == 60


def test_a_frame_that_kills_workers_fails_alone():
    world = World(0)
    frames = contents(9)
    frames[4] = POISON
    world.add_camera("files", "lossless", frames)
    world.run(400)
    assert world.disk["files"] == [(i, None if i == 4 else content[::-1]) for i, content in enumerate(frames)]
    assert len(world.owners) == 4 + MAX_TRIES


def test_streams_share_a_worker_evenly():
    world = World(0, workers=1)
    world.add_camera("early", "lossless", contents(500))
    world.run(40)
    before = len(world.disk["early"])
    world.add_camera("late", "lossless", contents(500))
    world.run(200)
    assert len(world.disk["late"]) == pytest.approx(len(world.disk["early"]) - before, abs=6)


def test_a_frozen_stream_delays_no_other():
    finished_at = []
    for with_frozen in (False, True):
        world = World(0)
        if with_frozen:
            world.add_camera("frozen", "lossless", contents(100))
        for _ in range(6):
            world.step()
        for camera in world.cameras:
            camera.frozen_until = 1e9
        lively = world.add_camera("lively", "lossless", contents(40))
        while not lively.rules.closed:
            world.step()
        finished_at.append(world.now)
    assert finished_at[1] <= finished_at[0] + 0.5


def test_live_delay_stays_flat_when_workers_are_too_slow():
    world = World(0, workers=1)
    camera = world.add_camera("camera", "live", contents(600))
    world.add_camera("rival", "live", contents(600))
    world.run(1000)
    delays = [delay for _, delay in camera.rules.delays]
    assert camera.rules.tally(world.now).dropped > 100
    assert max(delays[-50:]) <= max(delays[:50]) + 1.5 * TICK


def test_live_delay_stays_short_when_the_sink_is_too_slow():
    world = World(0)
    camera, sink = world.add_camera("camera", "live", contents(400)), world.others[0]
    while not camera.rules.closed:
        if batch := getattr(sink, "batch", None):  # it takes three ticks for each frame
            sink.frozen_until = max(sink.frozen_until, world.now + 3 * TICK * len(batch.results))
            world.run(round((sink.frozen_until - world.now) / TICK))
        world.step()
    assert camera.rules.tally(world.now).dropped > 100
    assert max(delay for _, delay in list(camera.rules.delays)[-30:]) < 25 * TICK


def test_a_live_stream_passes_a_frozen_worker_before_it_times_out():
    world = World(0)
    world.add_camera("camera", "live", contents(600))
    world.run(30)
    world.others[1].frozen_until = 1e9
    world.run(30)
    assert world.disk["camera"][-1][0] > 45


def test_a_waiting_stream_knows_for_what():
    world = World(0, workers=0)
    camera = world.add_camera("files", "lossless", contents(3))
    world.run(5)
    assert camera.rules.waiting == "a worker"
    world = World(0)
    world.others[0].frozen_until = 1e9
    camera = world.add_camera("files", "lossless", contents(3))
    world.run(10)
    assert camera.rules.waiting == "a sink"


def test_a_hung_worker_holds_no_frame_for_good():
    world = World(0)
    world.others[1].act = lambda: None  # its connection lives on
    world.add_camera("files", "lossless", contents(9))
    world.run(200)
    assert world.disk["files"] == [(index, content[::-1]) for index, content in enumerate(contents(9))]
    assert len(world.hub_rules.status(world.now).stuck) == 1


def test_a_frame_that_hangs_every_worker_fails_alone():
    world, frames = World(0, workers=MAX_OVERDUE + 1), contents(9)
    frames[4] = ENDLESS
    world.add_camera("files", "lossless", frames)
    world.run(6000)
    assert world.disk["files"] == [(i, None if i == 4 else content[::-1]) for i, content in enumerate(frames)]


def test_a_run_has_one_capture_node_at_a_time():
    hub, run = HubRules(), Run.begin("desk", "lossless")
    hub.join("first", Hello(role="capture", run=run, owner="a"))
    hub.join("first, reconnected", Hello(role="capture", run=run, owner="a"))
    with pytest.raises(Refused, match="another capture node"):
        hub.join("second", Hello(role="capture", run=run, owner="b"))


def refusal_of(**hello):
    router = SessionRouter(HubRules())
    run = Run.begin("desk", "live") if hello["role"] == "capture" else None
    router.receive("peer", Link(0, 1000).pack(Hello(run=run, **hello), 0)[0], 0)
    match msgpack.unpackb(router.outgoing(0)[0][1][0]):
        case [0, reason]:
            return reason
    return None


@pytest.mark.parametrize("role", ["capture", "worker", "ocr", "sink", "viewer", "client"])
def test_a_node_of_another_release_is_refused_in_one_line(role):
    line = f"this {role} is of another release than the hub; install {__version__} on it"
    assert refusal_of(role=role, revision=3, release=__version__) is None
    assert refusal_of(role=role, revision=3, release="9.0.0") == line
    assert refusal_of(role=role, revision=2) == refusal_of(role=role) == line
    # Another program names no release. It may take pages, but not make them.
    assert refusal_of(role=role, revision=3) == (None if role in ("sink", "viewer", "client") else line)


def test_a_node_refuses_a_hub_of_another_release():
    with pytest.raises(Refused, match="not of this node's release"):
        Session(WorkerRules(), 0).receive(Link(0, 1000).pack(Ping(), 0)[0], 0)


def test_a_live_frame_gives_way_only_if_there_is_no_credit_for_it():
    rules = CaptureRules(Run.begin("camera", "live"))
    rules.window = 2
    for index in range(5):
        rules.offer(FrameMessage(origin=Origin(index=index, captured_at="", source=""), recipe={}), 0)
    assert [message.origin.index for message in rules.outgoing(0) if message.kind == "frame"] == [3, 4]


def test_the_hub_spends_nothing_on_streams_without_news(monkeypatch):
    hub, looked_at = HubRules(), []
    for number in range(50):
        hub.join(number, Hello(role="capture", run=Run.begin(str(number), "live")))
    hub.outgoing(0)
    monkeypatch.setattr(Backlog, "advance", lambda stream, *_, **__: looked_at.append(stream.run.name))
    hub.receive(7, FrameMessage(origin=Origin(index=0, captured_at="", source=""), recipe={}), 1)
    hub.outgoing(1)
    assert looked_at == ["7"]


@pytest.mark.parametrize(("fps", "credit"), [(10, 4), (30, 4), (60, 8)])
def test_only_a_fast_live_stream_gets_more_credit_than_its_workers_need(fps, credit):
    run = Run.begin("camera", "live")
    stream = Backlog(run, "capture", Hello(role="capture", run=run), Reading(Audience(), Roster(), 0))
    for index in range(3 * fps):
        stream.add(FrameMessage(origin=Origin(index=index, captured_at="", source=""), recipe={}), index / fps)
        stream.advance(index / fps, has_sink=False)
    assert stream.for_capture(2, Trouble(text=""), watched=False)[-1].window == credit
