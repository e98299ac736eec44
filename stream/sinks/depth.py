"""The files of a page's disparity."""

from collections.abc import Iterator

import cv2

from stereo import depth_files
from stream.pipeline.page import Page

DEPTH_SUFFIXES = {"disparity": ".pfm", "disparity_picture": ".png", "points": ".ply"}


def depth_of(page: Page) -> Iterator[tuple[str, bytes]]:
    """Each with its key in `DEPTH_SUFFIXES`. Points need a calibration."""
    if page.disparity:
        disparity = page.disparity.per_pixel()
        yield "disparity", depth_files.pfm(disparity)
        yield "disparity_picture", cv2.imencode(".png", depth_files.colour(disparity))[1].tobytes()
        if page.reprojection is not None and page.views and page.views[0].shape == disparity.shape:
            yield "points", depth_files.ply(disparity, page.views[0], page.reprojection)
