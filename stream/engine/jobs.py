"""Doing a job. Threads, a hub's workers and Dask all call `work`, so they give the same bytes."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from stereo import depth_files
from stream.compat.recipes import upgraded
from stream.errors import BadFile, InkstreamError, is_out_of_memory, one_line
from stream.image.pixels import to_gray
from stream.image.sharpness import sharpness
from stream.nodes.wire.messages import DoneMessage, JobMessage, Outcome, Part, as_text
from stream.nodes.wire.packing import pack_jpeg, pack_page, unpack_bitmap, unpack_frame
from stream.nodes.wire.parts import content, pack, view_names
from stream.page.frame import Frame
from stream.page.ocr.reading import read_text
from stream.page.page import Page, gray_of
from stream.page.process import fused_pictures, make_pages
from stream.page.recipe import Recipe

log = logging.getLogger(__name__)

_PICTURE_QUALITY = 80


class CalledOff(BaseException):
    """The job was ended before its time, so it has no answer."""


def work(job: JobMessage, is_called_off: Callable[[], bool] = lambda: False) -> DoneMessage:
    """Whatever goes wrong with a job is its answer. OCR takes long, so it raises `CalledOff` if it is."""
    try:
        return _read(job, is_called_off) if job.ocr else _make(job)
    except Exception as error:
        log.debug("A job failed.", exc_info=not isinstance(error, InkstreamError))
        method, cause = str(job.recipe.get("method"))[:100], as_text(one_line(error))
        outcome = Outcome(method=method, error=cause, out_of_memory=is_out_of_memory(error))
        return DoneMessage(ticket=job.ticket, outcome=outcome)


def warm_up(recipe: Recipe) -> None:
    """Load or compile the method's kernels now, and not while a frame waits."""
    page = np.full((96, 128), 220, np.uint8)
    page[8:-8, 8::12] = page[8:-8, 9::12] = page[8:-8, 10::12] = 30
    page[32:72, 40:96] = 30  # a solid has kernels of its own
    with suppress(ValueError):
        make_pages(Frame((page,)), Recipe(method=recipe.method, parameters=recipe.parameters))
        if recipe.disparity or recipe.flatten:
            dots = (
                np.random.default_rng(0)
                .choice(np.array([0, 255, 255, 255, 255], np.uint8), (40, 160))
                .repeat(4, 0)
                .repeat(4, 1)
            )
            needed = "ink" if recipe.flatten else recipe.matcher
            for matcher in ("ink", "gray") if needed == "auto" else (needed,):
                make_pages(Frame((dots, np.roll(dots, (1, -5), (0, 1)))), Recipe(disparity=True, matcher=matcher))
        if recipe.calibration and (size := recipe.calibration[0]["size"]):  # its maps take several frames' time
            make_pages(Frame((np.zeros(size[::-1], np.uint8),) * 2), Recipe(calibration=recipe.calibration))


def _read(job: JobMessage, is_called_off: Callable[[], bool]) -> DoneMessage:
    def check() -> None:
        if is_called_off():
            raise CalledOff

    if not job.ocr or [part.holds for part in job.parts] not in (["bits"], ["bits", "for-ocr"]):
        raise BadFile("OCR takes one two-level page, and perhaps its gray.")
    page, gray = unpack_bitmap(job.parts[0]), gray_of(b"".join(map(content, job.parts[1:])))
    hocr = pack("image", "hocr", (page.height, page.width), read_text(page, job.ocr, gray, check).hocr)
    return DoneMessage(ticket=job.ticket, outcome=Outcome(), parts=(hocr,))


def _make(job: JobMessage) -> DoneMessage:
    recipe, frame = Recipe.checked(upgraded(job.recipe), "the frame's recipe"), unpack_frame(job.parts, job.dpi)
    focus: tuple[float, ...] = ()
    if job.pictures:  # decoded here, so that it is done once for the pages and for the figure to focus by
        pictures, dpi = fused_pictures(frame, recipe)
        frame, recipe = Frame(tuple(pictures), dpi=dpi), recipe.replace(fuse=False)
        focus = tuple(sharpness(to_gray(picture)) for picture in pictures)
    pages, parts = make_pages(frame, recipe), list[Part]()
    for number, page in enumerate(pages):
        parts += pack_page(page.ready_for_ocr() if job.for_ocr else page, number, with_gray=job.stored)
        if job.pictures:
            parts += _for_a_preview(page, number)
    findings = pages[0].findings.as_table()
    outcome = Outcome(method=recipe.method, parameters=pages[0].parameters, findings=findings, sharpness=focus)
    return DoneMessage(ticket=job.ticket, outcome=outcome, parts=tuple(parts))


def _for_a_preview(page: Page, number: int) -> Iterator[Part]:
    for name, view in zip(view_names(len(page.views)), page.views, strict=True):
        yield pack_jpeg(name, "picture", view, _PICTURE_QUALITY, page=number)
    if grid := page.disparity:
        colours = depth_files.colour(grid.values, depth_files.colour_range(grid.values))
        yield pack_jpeg("left", "disparity-picture", grid.repeated(colours), _PICTURE_QUALITY)
