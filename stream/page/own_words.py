"""Carrying a PDF page's own words over to the pages that are made of its picture."""

from dataclasses import replace

import numpy as np

from stream.image.words import OwnWords
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Points, homography_to, projected
from stream.page.page import Page

_UNBENDING_STEPS = 12  # a bend's slope is well below 1, so each step takes most of the error away


def with_own_words(pages: list[Page], words: OwnWords | None, rotate: int) -> list[Page]:
    """The pages of one picture, which was first turned by `rotate` degrees, each with the words that lie on it."""
    if not (words and words.texts):
        return pages
    turned = words.turned(rotate // 90)
    return [replace(page, own_words=_on(page, turned)) for page in pages]


def _on(page: Page, words: OwnWords) -> OwnWords:
    size = page.bitmaps[0].width, page.bitmaps[0].height
    if not page.findings.geometries:
        return words.moved(words.corners / words.size * size, size)
    geometry = page.findings.geometries[page.place]
    words = words.moved(_places(geometry, words.corners - 0.5) * size, size)
    columns, rows = words.middles.astype(int).T
    return words.only(geometry.blanked(size)[rows, columns] == 0)


def _places(geometry: PageGeometry, points: Points) -> Points:
    """Where points of the picture lie on the page, from 0 to 1. This undoes `PageGeometry.to_picture`."""
    to_square = np.linalg.inv(homography_to(np.array(geometry.corners)))
    places = bent = projected(to_square, points)
    for _ in range(_UNBENDING_STEPS if geometry.bends else 0):
        places = places + bent - projected(to_square, geometry.to_picture(places))
    return places
