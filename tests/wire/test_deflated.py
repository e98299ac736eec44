import zlib

import numpy as np
import pytest

from stream.image.bitmap import Bitmap
from stream.nodes.wire.messages import Outcome, Part, ResultMessage
from stream.nodes.wire.packing import pack_bitmap, unpack_result
from stream.records import Origin, Run
from stream.settings.groups import OutputSettings
from stream.sinks.runs.folder import RunFolder
from tests.support.processes import manifest, written

RUN = Run.begin("desk", "lossless")
PAGE = np.random.default_rng(0).choice(np.array([0, 255], np.uint8), (30, 37))
WHOLE = pack_bitmap("image", Bitmap.of(PAGE))


def result(index, part):
    return ResultMessage(
        run=RUN, origin=Origin(index=index, captured_at="", source=""), outcome=Outcome(), parts=[part]
    )


@pytest.mark.parametrize(
    "data", [b"x", WHOLE.content[:-9], WHOLE.content[:-1] + b"?", zlib.compress(bytes(50 << 20))], ids=range(4)
)
def test_a_page_that_cannot_be_inflated_fails_alone(tmp_path, data):
    damaged = result(0, Part.of("image", "bits", PAGE.shape, data, deflated=True))
    folder = RunFolder(OutputSettings(out=str(tmp_path), format="pbm"), RUN)
    folder.write([unpack_result(damaged), unpack_result(result(1, WHOLE))])
    folder.close()
    failed, good = manifest(tmp_path)
    assert "damaged" in failed["error"]
    assert np.array_equal(written(tmp_path, good), PAGE)
