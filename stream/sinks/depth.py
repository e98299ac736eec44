"""The files of a page's disparity."""

import logging
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import cv2
import numpy as np

from stereo import depth_files
from stereo.grid import Grid
from stream.image.bitmap import png_of
from stream.page.page import UNKNOWN_UNIT, Page
from stream.settings.groups import OutputSettings

log = logging.getLogger(__name__)

_MOST_UNFIT = 0.01  # of the answers, before a KITTI file's limits are worth a warning


class DepthFile(NamedTuple):
    """A kind of file that `--depth-files` can name."""

    role: str
    """Its name in a manifest."""
    folder: str
    """Its folder in a run."""
    suffix: str
    encode: Callable[[Grid, Page], bytes | None]
    needs_calibration: bool = False

    @property
    def ending(self) -> str:
        """The end of its name in an archive."""
        return f"-{self.folder}{self.suffix}"


def chosen_files(settings: OutputSettings, is_calibrated: bool) -> list[DepthFile]:
    """The files that the settings ask for, as far as they can be made."""
    chosen = (kind for name in settings.depth_files.split(",") for kind in _FILES[name])
    return [kind for kind in chosen if is_calibrated or not kind.needs_calibration]


def depth_of(page: Page, settings: OutputSettings) -> Iterator[tuple[DepthFile, bytes]]:
    """Each depth file of a page, with its content; none if the page has no disparity."""
    if not page.cells:
        return
    if page.reprojection is None and settings.needs_calibration:
        _warn_once("A stream has no --calibration, so its depth and its points are not written.")
    for kind in chosen_files(settings, page.reprojection is not None):
        if data := kind.encode(page.cells, page):
            yield kind, data


def _pfm(disparity: Grid, _: Page) -> bytes:
    return depth_files.pfm(disparity.per_pixel())


def _picture(disparity: Grid, _: Page) -> bytes:
    limits = depth_files.colour_range(disparity.values)
    return png_of(disparity.per_pixel(lambda values: depth_files.colour(values, limits, rgb=True)))


def _kitti(disparity: Grid, _: Page) -> bytes:
    sample = disparity.values[::4, ::4]
    if np.count_nonzero(depth_files.fits_kitti(sample)) < (1 - _MOST_UNFIT) * np.count_nonzero(~np.isnan(sample)):
        _warn_once("A kitti file holds disparities from 0 to 256, and has the others as unknown. A pfm holds all.")
    return png_of(disparity.per_pixel(depth_files.kitti))


def _depth(disparity: Grid, page: Page) -> bytes:
    reprojection = page.reprojection
    assert reprojection is not None
    return depth_files.pfm(disparity.per_pixel(lambda values: depth_files.depth(values, reprojection)))


def _points(disparity: Grid, page: Page) -> bytes | None:
    if page.reprojection is None or page.picture is None or page.picture.shape[:2] != disparity.shape:
        return None
    return depth_files.ply(disparity.per_pixel(), page.picture, page.reprojection)


def _millimetres(disparity: Grid, page: Page) -> bytes | None:
    reprojection, unit = page.reprojection, page.findings.unit_mm
    assert reprojection is not None
    if not unit:
        _warn_once(f"A stream's millimetres are not written. {UNKNOWN_UNIT}")
        return None
    return png_of(
        disparity.per_pixel(lambda values: depth_files.millimetres(depth_files.depth(values, reprojection), unit))
    )


def _confidence(disparity: Grid, _: Page) -> bytes:
    return png_of(disparity.confidence_per_pixel())


def _camera_picture(side: int, _: Grid, page: Page) -> bytes | None:
    if side >= len(page.pictures):
        return None
    picture = page.pictures[side]
    return png_of(picture if picture.ndim == 2 else cv2.cvtColor(picture, cv2.COLOR_BGR2RGB))


@cache
def _warn_once(text: str) -> None:
    log.warning(text)


_FILES = {
    "pfm": [DepthFile("disparity", "disparity", ".pfm", _pfm)],
    "picture": [DepthFile("disparity_picture", "disparity", ".png", _picture)],
    "points": [DepthFile("points", "disparity", ".ply", _points, needs_calibration=True)],
    "kitti": [DepthFile("kitti", "kitti", ".png", _kitti)],
    "depth": [DepthFile("depth", "depth", ".pfm", _depth, needs_calibration=True)],
    "confidence": [DepthFile("confidence", "confidence", ".png", _confidence)],
    "millimetres": [DepthFile("millimetres", "millimetres", ".png", _millimetres, needs_calibration=True)],
    "pictures": [
        DepthFile(f"{name}_picture", f"{name}-picture", ".png", partial(_camera_picture, side))
        for side, name in enumerate(("left", "right"))
    ],
}
DEPTH_FOLDERS = {kind.folder for kinds in _FILES.values() for kind in kinds}
