"""Release 2's scan at a camera carries on. Its other scans are tested beside release 3's.

It has Apple (fused), Banana, a blurred Cherry, Damson and Elder. Cherry was retaken and reshaped, Banana deleted,
restored and turned, Damson moved to the front, and Elder deleted.
"""

import json

import numpy as np
import pytest

import stream
from tests.support.releases import assert_same_pages, drawn, likeness, samples_of

pytestmark = pytest.mark.slow

AS_IT_WAS = samples_of(2) / "scans/camera.pdf"


def test_an_edited_scan_keeps_every_edit(stored, scanning_page):
    site = scanning_page("scans/camera.pdf")
    assert site.pages(takes=6) == [(4, 0), (1, 0), (2, 0), (6, 0)]
    corners = np.array(json.loads(site.ask("pages/6/0/view").headers["Corners"]))
    assert corners == pytest.approx(np.array([[0.15, 0.11], [0.86, 0.12], [0.87, 0.6], [0.14, 0.59]]), abs=0.005)
    assert site.picture("pages/1/0/view").shape == (512, 384)  # fused, at twice the camera's size
    assert site.finish()[1] == (stored / "scans/camera.pdf").read_bytes()
    assert_same_pages(drawn(stored / "scans/camera.pdf"), drawn(AS_IT_WAS))


def test_its_deleted_and_retaken_pages_come_back_and_more_can_follow(stored, camera, scanning_page):
    site = scanning_page("scans/camera.pdf")
    site.order("undo")
    assert site.pages(takes=6) == [(4, 0), (1, 0), (2, 0), (6, 0), (5, 0)]
    assert not site.order("undo")["undo"]
    camera.show(stream.read_image(stored / "photos/1-sheet.jpg"))
    assert site.pages(takes=7) == [(4, 0), (1, 0), (2, 0), (3, 0), (6, 0), (5, 0), (7, 0)]
    site.finish()
    damson, apple, banana, _blurred, cherry, _elder, new = drawn(stored / "scans/camera.pdf")
    assert_same_pages([damson, apple, banana, cherry], drawn(AS_IT_WAS))
    assert likeness(new, apple) > 0.8
