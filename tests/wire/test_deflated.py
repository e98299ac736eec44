import zlib

import numpy as np
import pytest

from stream.engine.threads import ThreadExecutor
from stream.image.bitmap import Bitmap
from stream.nodes.outbox import new_run
from stream.nodes.rules.hub import Viewer
from stream.nodes.wire.messages import Hello, Origin, Outcome, ResultMessage
from stream.nodes.wire.packing import pack_bitmap, unpack_bitmap
from stream.nodes.wire.parts import content, pack
from stream.settings.groups import OutputSettings
from stream.sinks.runs.folder import RunFolder
from tests.support.processes import manifest, written

RUN, RELEASE_1 = new_run("desk", "lossless"), Viewer(Hello(role="viewer", revision=1))
PAGE = np.random.default_rng(0).choice(np.array([0, 255], np.uint8), (30, 37))
WHOLE = pack_bitmap("image", Bitmap.of(PAGE))


def result(index, part):
    return ResultMessage(
        run=RUN, origin=Origin(index=index, captured_at="", source=""), outcome=Outcome(), parts=[part]
    )


def test_a_viewer_of_release_1_gets_plain_bits():
    (part,) = RELEASE_1.readable(result(0, WHOLE), None).parts
    assert content(part) == np.packbits(PAGE, axis=1).tobytes()
    assert np.array_equal(unpack_bitmap(WHOLE).pixels(), PAGE)


@pytest.mark.parametrize(
    "data", [b"x", content(WHOLE)[:-9], content(WHOLE)[:-1] + b"?", zlib.compress(bytes(50 << 20))], ids=range(4)
)
def test_a_page_that_cannot_be_inflated_fails_alone(tmp_path, data):
    damaged = result(0, pack("image", "bits", PAGE.shape, data, deflated=True))
    assert "damaged" in RELEASE_1.readable(damaged, None).outcome.error
    folder = RunFolder(OutputSettings(out=str(tmp_path), format="pbm"), RUN, ThreadExecutor())
    folder.write([damaged, result(1, WHOLE)])
    folder.close()
    failed, good = manifest(tmp_path)
    assert "damaged" in failed["error"]
    assert np.array_equal(written(tmp_path, good), PAGE)
