"""Films pair by their times, and folders by their names. What has no partner is counted."""

from contextlib import closing

import numpy as np
import pytest

import stereo
from stream.errors import BadFile
from stream.image.pixels import to_gray
from stream.settings.groups import SourceSettings
from stream.sources.opening import open_source
from tests.support.processes import manifest, save_pages


def opened(left, right, **settings):
    return closing(open_source(str(left), SourceSettings(right=str(right), **settings)))


@pytest.mark.parametrize("name", ["two_rates", "one_drops_frames"])
def test_a_moving_box_keeps_its_disparity(data, name):
    with opened(*(data / f"faults/depth/{name}_{side}.mp4" for side in ("left", "right"))) as source:
        pairs = list(source.frames())
        assert 2 * len(pairs) + source.unmatched == sum(part.total for part in source.parts)
        assert source.unmatched > 0
        assert [each.source for each in source.identities()] == [pair.source for pair in pairs]
    nearest = [np.nanpercentile(stereo.match(*map(to_gray, pair.views), 48), 98) for pair in pairs[::4]]
    assert nearest == pytest.approx([30] * len(nearest), abs=3)
    assert max(abs(pair.skew.seconds) for pair in pairs) <= 0.02


def test_a_resumed_run_numbers_the_pairs_as_the_first_did(data):
    with opened(*(data / f"faults/depth/two_rates_{side}.mp4" for side in ("left", "right"))) as source:
        labels = [pair.source for pair in source.frames()]
        assert [pair.source for pair in source.frames(lambda number: number >= 7)] == labels[7:]


def test_files_without_a_partner_are_named_and_counted(data, inkstream, tmp_path):
    folder = data / "faults/depth/order"
    code, printed, errors = inkstream("run", folder / "left", "--right", folder / "right", "--out", "out")
    assert [line["source"].count("003") for line in manifest(tmp_path / "out")] == [0, 2]
    assert (code, "002.jpg" in errors, "004.jpg" in errors, "unmatched 2" in printed) == (0, True, True, True), printed


def test_cameras_that_count_from_different_numbers_are_not_guessed_at(tmp_path):
    for side, first in (("a", 1), ("b", 2)):
        for number, file in enumerate(sorted(save_pages(tmp_path / side, [np.zeros((8, 8), np.uint8)] * 5).iterdir())):
            file.rename(file.with_name(f"shot{first + number}.png"))
    with pytest.raises(BadFile, match="--pair-by order or name"):
        opened(tmp_path / "a", tmp_path / "b")
    for way, count in (("order", 5), ("name", 4)):
        with opened(tmp_path / "a", tmp_path / "b", pair_by=way) as source:
            assert len(list(source.frames())) == count
