"""A camera's own JPEG travels in place of its pixels."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image

from stream.nodes.wire.packing import pack_frame
from stream.page.frame import Frame
from stream.sources.decoder import Damaged, JpegDecoder


def jpeg_of(scene, **options):
    gray, file = scene.view(), io.BytesIO()
    Image.fromarray(np.dstack([gray, gray // 2, 255 - gray // 4])).save(file, "JPEG", quality=80, **options)
    return file.getvalue()


def test_it_is_a_fraction_of_the_size_and_a_worker_gets_the_same_pixels(scene):
    pixels, jpeg = JpegDecoder().decode(jpeg_of(scene, dpi=(300, 300)) + bytes(100), colour=False)
    frame = Frame((pixels,), jpegs=(jpeg,))
    (sent,), (raw,) = pack_frame(frame.compressed(), None), pack_frame(frame, None)
    assert len(sent.content) < len(raw.content) / 4
    assert np.array_equal(cv2.imdecode(np.frombuffer(sent.content, np.uint8), cv2.IMREAD_GRAYSCALE), pixels)
    assert "dpi" not in Image.open(io.BytesIO(sent.content)).info  # a camera's means nothing


def test_one_that_a_worker_might_turn_is_sent_as_pixels(scene):
    exif = Image.Exif()
    exif[0x0112] = 6
    pixels, jpeg = JpegDecoder().decode(jpeg_of(scene, exif=exif), colour=False)
    assert Frame((pixels,), jpegs=(jpeg,)).compressed().views[0] is pixels


def test_half_a_picture_is_damaged(scene):
    whole = jpeg_of(scene)
    with pytest.raises(Damaged):
        JpegDecoder().decode(whole[: len(whole) // 2] + b"\xff\xd9", colour=False)
