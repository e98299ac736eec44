"""Each format gives back the stamp that it was written with, and shows whether the file has changed since."""

from dataclasses import replace

import numpy as np
import pytest

from stream.page.recipe import Recipe
from stream.settings.groups import PdfSettings
from stream.sinks.formats import FORMATS
from stream.storage.stamps import Stamp, is_untouched
from tests.support.pages import pages_from


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.slow
def test_thousands_of_stamps_are_read_as_they_were_written(tmp_path, kind):
    random = np.random.default_rng(37)
    grays = [random.integers(0, 256, random.integers(1, 300, 2), np.uint8) for _ in range(20)]
    pages = [FORMATS[kind].codec.encode(pages_from((gray,), Recipe(method="otsu"))[0]) for gray in grays]
    file = tmp_path / f"page{FORMATS[kind].suffix}"
    for number in range(2000):
        stamp = Stamp.of(random.bytes(random.integers(2000)), random.bytes(6).hex())
        stamp = replace(stamp, files=int(random.integers(1, 1000)))
        stamp = stamp.vouching_for(random.bytes(9) for _ in range(number % 8))
        data = FORMATS[kind].join([pages[number % len(pages)]], PdfSettings(pdfa=number % 50 == 0), stamp)
        file.write_bytes(data)
        found = Stamp.on(file)
        assert (found, found.beside) == (stamp, stamp.beside)
        assert is_untouched(file)

        changed = bytearray(data)
        changed[random.integers(len(data))] ^= 1 << random.integers(8)
        file.write_bytes(changed)
        assert not is_untouched(file)
