"""--hub A,B."""

import json
from contextlib import ExitStack

import pytest

import stream
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from tests.support.processes import eventually, posix_only
from tools.processes import free_address
from tools.soak import Network, Soak

pytestmark = [posix_only, pytest.mark.slow]


def test_streams_spread_evenly_and_move_when_their_hub_dies(commands, inkstream, scene):
    addresses = [free_address(), free_address()]
    hubs, both = [commands.start("hub", "--bind", address) for address in addresses], ",".join(addresses)
    commands.start("worker", "--hub", both)
    eventually(lambda: all(ask_status(Hub.at(address), 30).workers for address in addresses))
    with ExitStack() as stack:
        results = stack.enter_context(stream.subscribe(both, timeout=0.3))
        cameras = [stack.enter_context(stream.Publisher(both, name)) for name in "abcd"]

        def see_all():
            seen = set()
            while len(seen) < 4:
                for camera in cameras:
                    camera.send(scene.view())
                seen |= {result.name for result in [next(results, None) for _ in cameras] if result}

        see_all()
        assert [len(ask_status(Hub.at(address), 30).streams) for address in addresses] == [2, 2]
        hubs[0].kill()
        eventually(lambda: len(ask_status(Hub.at(addresses[1]), 30).streams) == 4)
        see_all()
        code, printed, _ = inkstream("status", "--hub", both, "--json", "--check")
    assert (code, len(json.loads(printed)["streams"])) == (1, 4)
    assert addresses[0][6:] in json.loads(printed)["faults"][0]


def test_nothing_is_lost_or_doubled_while_they_are_killed_in_turn(tmp_path):
    network = Network(free_address(), second_address=free_address())
    report = Soak(tmp_path, network, frames=2400).run([("lose", name, 0) for name in ("hub", "hub 2", "hub", "hub 2")])
    assert report.faults == {"lose hub": 4}
