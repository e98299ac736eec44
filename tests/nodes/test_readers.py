"""Lossless subscribers beside a sink, in the simulation."""

import logging

import pytest

from stream.nodes.rules.capture import CaptureRules
from stream.nodes.rules.readers import LEFT_SECONDS, LOST_SECONDS
from tests.support.simulation import TICK, Sink, World, ledger_of

FRAMES = [f"frame {index}".encode() for index in range(60)]
PAGES = [(index, content[::-1]) for index, content in enumerate(FRAMES)]


@pytest.fixture(autouse=True)
def _quiet(monkeypatch):
    monkeypatch.setattr("stream.nodes.rules.pool.MAX_TRIES", 1000)  # no frame here is to blame for a crash
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


def under_way(seed=0, subscribers=1, has_sink=True, mode="lossless"):
    """A world whose run has begun, with its camera and its subscribers."""
    world = World(seed)
    if not has_sink:
        del world.others[0]
    readers = [world.add_subscriber() for _ in range(subscribers)]
    for _ in range(70):
        world.step()
    camera = world.add_camera("files", mode, FRAMES)
    world.run(16)
    assert all(0 < len(reader.pages) < 20 for reader in readers)
    return world, camera, readers


def is_whole(camera):
    state = camera.rules.state()
    return state.is_closed and (state.problem, state.note, state.ledger.written) == ("", "", len(FRAMES))


@pytest.mark.parametrize("has_sink", [True, False])
@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 250), marks=pytest.mark.slow)], ids=str)
def test_each_gets_every_page_once_in_any_order_of_faults(seeds, has_sink):
    for seed in seeds:
        world, camera, readers = under_way(seed, 2, has_sink)
        world.run(60, storm=(0.3, 1, 2)[seed % 3])
        world.run(400)
        assert is_whole(camera), seed
        assert [reader.pages for reader in readers] == [PAGES] * 2, seed
        assert world.disk == ({"files": PAGES} if has_sink else {}), seed


@pytest.mark.parametrize("has_sink", [True, False])
@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 150), marks=pytest.mark.slow)], ids=str)
def test_one_that_is_started_again_misses_nothing_whatever_else_is(seeds, has_sink):
    for seed in seeds:
        world, camera, readers = under_way(seed, 2, has_sink)
        for _ in range(3):
            for victim in world.random.sample([readers[0], *world.others], 2):
                victim.crash()
                victim.frozen_until = world.now + world.random.uniform(0, 8)
            if world.random.random() < 0.5:
                world.restart_hub()
            world.run(world.random.randrange(5, 120))
        world.run(400)
        assert is_whole(camera), seed
        assert (sorted(set(readers[0].pages)), readers[1].pages) == (PAGES, PAGES), seed
        assert world.disk == ({"files": PAGES} if has_sink else {}), seed


def test_the_sink_is_never_more_than_the_page_in_hand_ahead():
    world, camera, (reader,) = under_way()
    reader.frozen_until = world.now + 10
    world.run(50)
    assert ledger_of(world.disk["files"]).last <= len(reader.pages)
    assert camera.rules.waiting == "a lossless subscriber to come back"


def test_a_resumed_run_waits_for_a_subscriber_that_is_away():
    world, camera, (reader,) = under_way()
    reader.crash()
    reader.frozen_until = world.now + 15
    world.run(60)
    ledger = ledger_of(world.disk["files"])
    camera.rules = CaptureRules(camera.run, ledger)
    camera.rules.captured -= 1  # as --resume sends the last frame again
    camera.reconnect()
    world.run(400)
    assert is_whole(camera)
    assert sorted(set(reader.pages)) == PAGES


@pytest.mark.parametrize("says_goodbye", [False, True])
def test_the_sink_goes_on_without_one_that_never_comes_back(says_goodbye):
    world, camera, (reader,) = under_way()
    world.subscribers.clear()
    if says_goodbye:
        world.uplinks[reader.peer].extend(reader.session.farewell(world.now))
    world.run(int((LEFT_SECONDS if says_goodbye else LOST_SECONDS) / TICK) - 5)
    assert len(world.disk["files"]) < 20
    world.run(200)
    state = camera.rules.state()
    told, other = (state.note, state.problem) if says_goodbye else (state.problem, state.note)
    assert (world.disk["files"], state.is_closed, other) == (PAGES, True, "")
    assert f"lacks the frames of files from {len(reader.pages) - 1} on" in told


def test_a_run_without_a_sink_waits_for_its_subscriber_however_long():
    world, camera, (first,) = under_way(has_sink=False)
    world.subscribers.clear()
    world.run(int(3 * LOST_SECONDS / TICK))
    second = world.add_subscriber()
    world.run(200)
    assert is_whole(camera)
    assert first.pages[:-1] + second.pages == PAGES


def test_a_run_stays_with_its_sink_however_long():
    world, camera, (reader,) = under_way()
    world.others[0].crash()
    world.others[0].frozen_until = world.now + 3 * LOST_SECONDS
    world.run(int(2 * LOST_SECONDS / TICK))
    assert (camera.rules.closed, camera.rules.waiting) == (False, "a sink")
    world.run(600)
    assert is_whole(camera)
    assert (world.disk["files"], reader.pages) == (PAGES, PAGES)


def test_a_sink_that_comes_late_gets_the_rest_and_that_is_said():
    world, camera, (reader,) = under_way(has_sink=False)
    world.others.append(Sink(world))
    world.run(200)
    first = world.disk["files"][0][0]
    assert (world.disk["files"], reader.pages) == (PAGES[first:], PAGES)
    assert f"The sink came after frame {first - 1} of files" in camera.rules.state().problem


def test_one_that_is_slow_costs_a_live_runs_folder_nothing():
    world, camera, (reader,) = under_way(mode="live")
    reader.frozen_until = world.now + 8
    world.run(70)
    assert world.disk["files"][-1] == PAGES[-1]
    world.run(200)
    assert (camera.rules.closed, reader.pages) == (True, world.disk["files"])
