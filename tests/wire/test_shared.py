import sys

import numpy as np
import psutil
import pytest

from stream.nodes.outbox import new_run
from stream.nodes.rules.capture import CaptureRules
from stream.nodes.wire.link import PIECE_BYTES, Broken, Link
from stream.nodes.wire.messages import FrameMessage, Origin
from stream.nodes.wire.parts import content, pack, shared
from stream.nodes.wire.shared import Block, BlockPool, beacon, open_block

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="memory is shared on Linux only")


def frame(level, pool):
    part = pack("image", "gray", (600, 800), np.full((600, 800), level, np.uint8))
    return FrameMessage(origin=Origin(index=level, captured_at="", source=""), recipe={}, parts=[shared(part, pool)])


def passed(message, sender, receiver):
    """What arrives, and how many bytes travelled."""
    packets = sender.pack(message, 0)
    return [receiver.unpack(packet, 0) for packet in packets][-1], sum(len(each) for p in packets for each in p)


def session(is_local):
    node, hub = Link(0, PIECE_BYTES, is_local), Link(0, PIECE_BYTES)
    for sender, receiver in ((node, hub), (hub, node), (node, hub)):
        passed(sender.ping(), sender, receiver)
    return node, hub


@pytest.mark.parametrize("worker_is_local", [True, False])
def test_only_a_name_travels_to_local_nodes_and_others_get_the_pixels(worker_is_local):
    sent = frame(7, BlockPool())
    at_hub, travelled = passed(sent, *session(is_local=True))
    assert travelled < 1000
    at_worker, travelled = passed(at_hub, *reversed(session(worker_is_local)))
    assert (travelled < 1000) == worker_is_local
    assert content(at_worker.parts[0]) == bytes([7]) * 480_000


def test_a_block_is_used_again_only_once_nothing_refers_to_it():
    pool = BlockPool()
    first, second = frame(1, pool), frame(2, pool)
    name = first.parts[0].pieces[0].name
    del first
    assert frame(3, pool).parts[0].pieces[0].name == name
    assert set(content(second.parts[0])) == {2}


def test_a_live_frame_stays_as_it_is_while_the_hub_may_have_it_from_a_broken_session():
    pool, rules = BlockPool(), CaptureRules(new_run("camera", "live"))
    rules.window = 3
    rules.offer(frame(1, pool), 0)
    at_hub, _ = passed(rules.outgoing(0)[0], *session(is_local=True))
    rules.begin()
    rules.offer(frame(2, pool), 0)
    assert set(content(at_hub.parts[0])) == {1}


def test_a_name_opens_nothing_but_its_own_block(tmp_path):
    process, descriptor, word = beacon()
    with (tmp_path / "private").open("wb") as file:
        names = [(process, file.fileno(), word), (process, descriptor, "guess"), (process, 9999, word), "nonsense"]
        for name, size in [*((name, 1) for name in names), (beacon(), 2)]:
            with pytest.raises(OSError, match=r"no block|No such file"):
                open_block(name, size)


def test_a_block_that_is_gone_breaks_the_session():
    node, hub = session(is_local=True)
    header, name = node.pack(frame(1, BlockPool()), 0)
    hub.unpack(header, 0)
    with pytest.raises(Broken):
        hub.unpack(name, 0)


def test_a_long_backlog_needs_few_open_files_and_leaves_none():
    def open_files():
        return psutil.Process().num_fds()

    before, pool = open_files(), BlockPool()
    frames = [frame(level, pool) for level in range(200)]
    assert not isinstance(frames[-1].parts[0].pieces[0], Block)
    assert open_files() - before <= 256
    assert [content(each.parts[0])[-1] for each in frames] == list(range(200))
    del frames, pool
    assert open_files() <= before
