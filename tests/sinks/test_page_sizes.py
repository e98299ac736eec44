import numpy as np
import pytest
from PIL import ExifTags, Image

from stream.image.reading import read_picture
from stream.settings.groups import OutputSettings
from stream.sinks.formats.paper import PaperSizes


@pytest.mark.parametrize(
    ("size", "letter", "width"),
    [
        ((900, 3000), 32, 80),  # a till roll
        ((600, 2400), 32, 58),
        ((1712, 1080), 45, 85.6),  # a card
        ((1000, 1000), 60, 105),  # a note in large handwriting
        ((1500, 1000), 80, 157.5),
        ((2480, 3508), 25, 210),
        ((1600, 2700), 23, 146),  # a narrow book is no till roll
    ],
)
def test_a_photo_gets_a_believable_width(size, letter, width):
    assert PaperSizes(OutputSettings()).of(size, None, letter)[0] == pytest.approx(width, abs=0.5)


@pytest.mark.parametrize(
    ("size", "dpi", "is_from_a_camera", "is_believed"),
    [
        ((1440, 1920), 96, False, False),
        ((794, 1123), 96, False, True),  # A4, drawn for a screen
        ((3000, 2000), 300, True, False),
        ((3508, 4961), 300, False, True),
    ],
)
def test_only_a_scans_dpi_is_believed(tmp_path, size, dpi, is_from_a_camera, is_believed):
    exif = Image.Exif()
    if is_from_a_camera:
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.ExposureTime: 0.02}
    Image.fromarray(np.zeros(size[::-1], np.uint8)).save(tmp_path / "a.jpg", dpi=(dpi, dpi), exif=exif)
    assert read_picture(tmp_path / "a.jpg").dpi == ((dpi, dpi) if is_believed else None)
