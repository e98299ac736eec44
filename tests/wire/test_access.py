import json
import os
import random
import socket
import threading
from collections import Counter

import msgpack
import numpy as np
import pytest
import zmq

import stream
from stream.errors import BadFile, InkstreamError
from stream.nodes.hub import ask_status
from stream.nodes.wire import messages as m
from stream.nodes.wire.address import Address
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.keys import ClientKeys, generate
from stream.nodes.wire.link import PIECE_BYTES, PROTOCOL, Link, Refused
from stream.nodes.wire.messages import Part
from stream.records import Ledger, Origin, Run
from tests.support.processes import eventually, manifest, save_pages, written
from tools.fuzz import mutated

ORIGIN = Origin(index=0, captured_at="", source="")


@pytest.fixture
def dial(commands):
    with zmq.Context() as context:

        def connect():
            dealer = context.socket(zmq.DEALER)
            dealer.linger, dealer.rcvtimeo = 100, 60_000
            dealer.connect(commands.address)
            return dealer

        yield connect


@pytest.mark.parametrize(
    "words", [("--bind", "tcp://0.0.0.0:0"), ("--bind", "*:0"), ("--bind", "0", "--metrics", "0.0.0.0:0")]
)
def test_only_loopback_is_open_without_keys(inkstream, words):
    code, _, errors = inkstream("hub", *words)
    assert code == 2
    assert "--insecure" in errors


def test_keygen_adds_clients_and_replaces_nothing(inkstream, tmp_path):
    assert inkstream("keygen", "--role", "viewer")[0] == 0
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.key*")}
    assert inkstream("keygen", "keys", "--client", "pi", "--role", "capture")[0] == 0
    assert inkstream("keygen", "--client", "client")[0] == 0
    assert all(file.read_bytes() == content for file, content in before.items())
    assert sorted(file.name for file in tmp_path.glob("keys/allowed/*")) == ["client.key", "pi.key"]
    assert os.name != "posix" or (tmp_path / "keys/pi.key_secret").stat().st_mode & 0o077 == 0
    assert inkstream("keygen", "--client", "../x", "--role", "sink")[0] == 2
    assert "2 client keys" in inkstream("status", "--keys", "keys")[2]
    (tmp_path / "keys/hub.key_secret").write_text('curve\n public-key = "x"\n secret-key = "y"')
    assert "damaged" in inkstream("hub", "--bind", "0", "--keys", "keys")[2]


@pytest.mark.slow
def test_a_stranger_gets_no_frame_in_or_out_and_is_told_why(commands, tmp_path, scene):
    keys, stranger, lost = tmp_path / "keys", tmp_path / "stranger", tmp_path / "lost"
    for folder in (keys, stranger, lost):
        generate(folder, ["client"])
    (stranger / "hub.key").write_bytes((keys / "hub.key").read_bytes())
    commands.node("hub", "--keys", keys).says("Listening")
    commands.node("worker", "--keys", keys)
    commands.node("sink", "--keys", keys, "--out", "out")

    for wrong, why in ((stranger, "not among the hub's allowed keys"), (lost, "hub.key here"), *[(None, "--keys")] * 3):
        with pytest.raises(InkstreamError, match=why):
            ask_status(Hub.at(commands.address, wrong))
    with pytest.raises(InkstreamError, match="allowed"), stream.Publisher(commands.address, "in", keys=stranger) as bad:
        bad.send(scene.view())
    with pytest.raises(InkstreamError, match="allowed"), stream.subscribe(commands.address, keys=stranger) as results:
        next(results)
    assert "allowed keys" in commands.node("worker", "--keys", stranger).finish(1)

    (keys / "allowed/new.key").write_bytes((stranger / "allowed/client.key").read_bytes())
    with stream.Publisher(commands.address, "known", keys=stranger, mode="lossless") as publisher:
        publisher.send(scene.view())
    assert [line["source"] for line in manifest(tmp_path / "out")] == ["known"]


def test_another_protocol_version_is_told_so(commands, dial):
    commands.node("hub")
    with dial() as dealer:
        dealer.send(msgpack.packb([PROTOCOL + 1, "whatever comes next"]))
        with pytest.raises(Refused, match=f"protocol version {PROTOCOL + 1}"):
            Link(0, PIECE_BYTES).unpack(dealer.recv_multipart(), 0)


def test_a_large_frame_travels_in_pieces_that_each_count_as_life():
    data, sender, receiver = os.urandom(3 * PIECE_BYTES + 5), Link(0, PIECE_BYTES), Link(0, PIECE_BYTES)
    message = m.FrameMessage(origin=ORIGIN, recipe={}).with_parts([Part.of("image", "gray", (1, len(data)), data)])
    for number, packet in enumerate(sender.pack(message, 0), 1):
        assert not receiver.silent(3 * number)
        arrived = receiver.unpack(packet, 3 * number)
    assert arrived.parts[0].content == data


@pytest.mark.parametrize("part", [{"height": 10**6, "width": 10**6}, {"size": 5}, {"width": -4}, {"holds": "pickle"}])
def test_a_header_is_refused_before_its_bytes_come(part):
    header = m.FrameMessage(origin=ORIGIN, recipe={}).model_dump()
    header["parts"] = [{"view": "image", "holds": "gray", "height": 2, "width": 2, "size": 4, **part}]
    with pytest.raises(Refused, match="invalid"):
        Link(0, PIECE_BYTES).unpack([msgpack.packb([PROTOCOL, 1, 0, header])], 0)


@pytest.mark.parametrize(
    "value", [float("nan"), float("inf"), b"bytes", {b"name": 1}, msgpack.Timestamp(0), json.loads("[" * 40 + "]" * 40)]
)
def test_a_recipe_that_json_cannot_hold_is_refused(value):
    header = m.FrameMessage(origin=ORIGIN, recipe={}).model_dump() | {"recipe": {"a": [{"b": value}]}}
    with pytest.raises(Refused, match="invalid"):
        Link(0, PIECE_BYTES).unpack([msgpack.packb([PROTOCOL, 1, 0, header])], 0)


@pytest.mark.slow
def test_malformed_messages_crash_no_node_and_disturb_no_stream(commands, dial, scene, tmp_path):
    nodes = [commands.node("hub", "--insecure"), commands.node("worker"), commands.node("sink", "--out", "out")]
    eventually(lambda: "Working" in nodes[1].output and "Writing" in nodes[2].output and "Listening" in nodes[0].output)
    chance, run = random.Random(0), Run.begin("noise", "lossless")
    recipe = {"method": "sauvola", "parameters": {"window": 3}, "calibration": None, "scale": 1, "disparity": False}
    samples = [
        m.FrameMessage(origin=ORIGIN, recipe=recipe).with_parts([Part.of("image", holds, (2, 2), b"abcd")])
        for holds in ("gray", "jpeg", "history")
    ] + [
        m.DoneMessage(ticket=0, outcome=m.Outcome()),
        m.End(run=run),
        m.Tally(),
        m.Find(name="x"),
        m.Ask(),
        m.Ready(),
        m.Adjust(key=run.key, method="otsu", parameters={}),
        m.Hello(role="viewer"),
        m.Confirm(key="", ledger=Ledger()),
    ]

    def publish():
        with stream.Publisher(commands.address, "good", mode="lossless") as publisher:
            for number in range(40):
                publisher.send(scene.view(number))

    good = threading.Thread(target=publish)
    good.start()
    for number in range(500):
        link, role = Link(0, PIECE_BYTES), chance.choice(["capture"] * 4 + ["viewer", "client"])
        hello = m.Hello(role=role, run=Run.begin(f"noise{number % 3}", chance.choice(["live", "lossless"])))
        packets = link.pack(hello, 0) + link.pack(chance.choice(samples[: chance.choice([3, 99])]), 0)
        victim = chance.choice([0, 1, 1, 1, 1, len(packets) - 1])
        envelope, *rest = packets[victim]
        *start, header = msgpack.unpackb(envelope)
        packets[victim] = chance.choice(
            [[msgpack.packb([*start, mutated(header, chance)]), *rest]] * 6
            + [
                [chance.randbytes(20)],
                [b""],
                [envelope[:-3]],
                [envelope, b"x", b"y"],
                [envelope, bytes(2 * PIECE_BYTES)],
                [b"\x91" * 30_000],
            ]
        )
        with dial() as dealer:
            for packet in packets:
                dealer.send_multipart(packet)
            dealer.poll(100)
    address = Address.parse(commands.address)
    with socket.create_connection((address.host, address.port)) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\n\r\n" + chance.randbytes(999))
    good.join()

    assert all(node.poll() is None and "Traceback" not in node.output for node in nodes)
    assert "Refused a node" in nodes[0].output
    lines = manifest(tmp_path / "out", "good")
    assert len(lines) == 40
    assert np.array_equal(written(tmp_path / "out", lines[39], name="good"), stream.binarize(scene.view(39)))
    assert all(
        json.loads(line) for file in tmp_path.glob("out/*/frames.jsonl") for line in file.read_text().splitlines()
    )


@pytest.mark.slow
def test_nodes_outlast_a_hub_that_talks_nonsense(commands, scene, tmp_path):
    save_pages(tmp_path / "pages", [scene.view()])
    chance, run = random.Random(1), Run.begin("noise", "live")
    part = Part.of("image", "gray", (2, 2), b"abcd")
    samples = [
        m.JobMessage(ticket=0, recipe={"method": "otsu"}, pictures=True).with_parts([part]),
        m.ResultMessage(run=run, origin=ORIGIN, outcome=m.Outcome()).with_parts(
            [Part.of("left", "cells", (1, 1), b"\xff" * 4)]
        ),
        m.End(run=run),
        m.Find(name="*"),
        m.Adjust(key="", method="x", parameters={}),
        m.Ask(),
    ]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.rcvtimeo = 0, 60_000
        router.bind(commands.address)
        nodes = [
            commands.node("worker"),
            commands.node("sink", "--out", "out"),
            commands.node("capture", "pages", "--insecure"),
        ]
        hellos = Counter()
        while len(hellos) < 3 or min(hellos.values()) < 25:
            peer, envelope, *_ = router.recv_multipart()
            if role := (msgpack.unpackb(envelope)[3] or {}).get("role"):
                hellos[role] += 1
                link = Link(0, PIECE_BYTES)
                packets = link.pack(chance.choice(samples), 0) + link.pack(chance.choice(samples), 0)
                *start, header = msgpack.unpackb(packets[-1][0])
                packets[-1] = [msgpack.packb([*start, mutated(header, chance)]), *packets[-1][1:]]
                for packet in [*packets, [chance.choice([b"", b"\xc1", b"\x91" * 999])]]:
                    router.send_multipart([peer, *packet])
    commands.node("hub")
    assert "written 1" in nodes[2].finish()
    assert all(node.poll() is None and "Traceback" not in node.output for node in nodes[:2])


def test_a_key_file_that_is_cut_off_anywhere_is_named(tmp_path):
    _, file = generate(tmp_path, ["client"])
    whole = file.read_text().rstrip('"\n')
    for length in range(len(whole)):
        file.write_text(whole[:length])
        with pytest.raises(BadFile, match=r"client\.key_secret"):
            ClientKeys.load(file)
