"""Release 1's capture nodes and clients live on other machines, and must work with today's hub."""

import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import stream
from tests.support.processes import manifest, written

STORED = Path(__file__).with_name("stored")
CLIENTS = """
import sys, stream
page = stream.read_image(sys.argv[2])
with stream.subscribe(sys.argv[1], "old", timeout=60) as results:
    with stream.Publisher(sys.argv[1], "old", mode="lossless", method="otsu", disparity=True) as publisher:
        publisher.send(page, page)
    result = next(results)
assert result.disparity.shape == page.shape
print(stream.__file__, result.method, int(result.image.sum()), int(result.right.sum()))
"""


@pytest.fixture
def replay(nodes):
    """Sends a recorded session up to its goodbye, and gives the headers that the hub answers with."""

    def headers(dealer):
        while True:
            envelope = msgpack.unpackb(dealer.recv_multipart()[0])
            assert envelope[0] == 1, envelope
            if envelope[3]:
                yield envelope[3]

    def send(name):
        dealer = context.socket(zmq.DEALER)
        dealer.rcvtimeo = 60_000
        dealer.connect(nodes.address)
        *packets, _goodbye = msgpack.unpackb((STORED / f"wire/{name}.msgpack").read_bytes())
        for packet in packets:
            dealer.send_multipart(packet)
        dealers.append(dealer)
        return headers(dealer)

    context, dealers = zmq.Context(), []
    yield send
    context.destroy(linger=0)


def test_a_recorded_capture_node_and_subscriber(nodes, replay):
    seen = replay("subscriber")
    assert next(seen)["kind"] == "ping"
    closing = next(header for header in replay("capture") if header.get("closed"))
    result = next(header for header in seen if header["kind"] == "result")
    assert closing["ledger"].items() >= {"last": 1, "written": 2, "failed": 0}.items()
    assert [(part["view"], part["holds"]) for part in result["parts"]] == [("image", "bits")]
    for number, line in enumerate(manifest(nodes.out, "pages")):
        expected = stream.binarize(stream.read_image(STORED / f"pages/page{number}.jpg"), "sauvola", window=21)
        assert np.array_equal(written(nodes.out, line, name="pages"), expected)


def test_a_recorded_publisher_that_pins_its_crop(replay):
    closing = next(header for header in replay("publisher") if header.get("closed"))
    assert (closing["ledger"]["written"], closing["ledger"]["failed"]) == (2, 0)


@pytest.mark.slow
def test_release_1_itself_understands_the_answers(nodes, released):
    capture = nodes.node("capture", STORED / "pages", "--name", "own", "--frames", 2, env=released)
    assert "written 2" in capture.finish()
    capture = nodes.node("capture", STORED / "pages", "--name", "own", "--resume", env=released)
    assert "captured 5, written 5" in capture.finish()

    command = [sys.executable, "-P", "-c", CLIENTS, nodes.address, STORED / "sample.png"]
    file, *printed = subprocess.check_output(command, env=released, text=True).rsplit(maxsplit=3)
    paper = str(stream.binarize(stream.read_image(STORED / "sample.png"), "otsu").sum())
    assert file.startswith(released["PYTHONPATH"])
    assert printed == ["otsu", paper, paper]
