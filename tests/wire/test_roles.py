"""What a key with a role may join as."""

import threading

import pytest

from stream.errors import InkstreamError
from stream.nodes import hub as hub_node
from stream.nodes.rules.client import ViewerRules
from stream.nodes.wire.address import Address
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.keys import generate
from stream.nodes.wire.messages import Hello
from stream.nodes.wire.sockets import listening
from stream.records import Run

JOINING_AS = "capture", "worker", "ocr", "sink", "viewer", "client"


class Joining(ViewerRules):
    def __init__(self, role):
        super().__init__()
        self._hello = Hello(
            role=role, run=Run(name="a", started="20260101T000000.000000Z", mode="live") if role == "capture" else None
        )


@pytest.fixture
def admitted(tmp_path):
    """The roles in which the hub lets a client in."""
    generate(tmp_path / "keys", ["old"])
    stop = threading.Event()

    def joins(client, role):
        with Connection(Hub.at(str(address), tmp_path / f"keys/{client}.key_secret"), Joining(role)) as connection:
            try:
                return connection.wait_for(lambda: connection.connected, 30)
            except InkstreamError as refusal:
                assert f"so it can't be a {role.replace('ocr', 'worker')}" in str(refusal)

    with listening(Address.parse("127.0.0.1:0"), tmp_path / "keys", False) as (socket, address):
        (thread := threading.Thread(target=hub_node.serve, args=(socket, stop))).start()
        yield lambda client: " ".join(role for role in JOINING_AS if joins(client, role))
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("flags", "roles"),
    [
        ("--role capture", "capture client"),
        ("--role worker", "worker ocr client"),
        ("--role sink", "sink viewer client"),
        ("--role viewer --role capture", "capture viewer client"),
    ],
)
def test_a_key_joins_only_in_its_roles(inkstream, admitted, flags, roles):
    assert inkstream("keygen", "--client", "new", *flags.split())[0] == 0
    assert admitted("new") == roles


def test_a_new_key_needs_a_role_and_an_earlier_one_without_has_all(inkstream, admitted, tmp_path):
    code, _, errors = inkstream("keygen", "--client", "camera")
    assert (code, "--role" in errors, list(tmp_path.rglob("camera*"))) == (2, True, [])
    assert admitted("old") == " ".join(JOINING_AS)


def test_a_key_that_exists_can_be_limited_and_stays_the_same(inkstream, admitted, tmp_path):
    secret = (tmp_path / "keys/old.key_secret").read_bytes()
    assert inkstream("keygen", "--client", "old", "--role", "viewer")[0] == 0
    assert (admitted("old"), (tmp_path / "keys/old.key_secret").read_bytes()) == ("viewer client", secret)
