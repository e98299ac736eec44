"""The worker's process: decode a job, make its pages, and pack them."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from pydantic_core import to_jsonable_python

from stereo import depth_files
from stream.errors import BadFile, InkstreamError, is_out_of_memory, one_line
from stream.image.files import opened
from stream.image.pixels import Channel, Gray
from stream.image.reading import decode
from stream.image.sharpness import sharpness
from stream.kernels.compiling import is_compiling
from stream.methods import make_method
from stream.nodes.rules.worker import WorkerRules
from stream.pipeline.page import Page
from stream.pipeline.process import make_pages
from stream.pipeline.recipe import Recipe
from stream.wire.connection import Connection, Hub
from stream.wire.messages import DoneMessage, JobMessage, Outcome, Part, as_text
from stream.wire.parts import content, pack, pack_bits, pack_cells, pack_jpeg, rows, view_names

log = logging.getLogger(__name__)

_PICTURE_QUALITY = 80


def serve(hub: Hub, stop: threading.Event, rules: WorkerRules | None = None) -> None:
    """Work until `stop`. A caller that passes the rules can watch them for a job that is overdue."""
    rules = rules or WorkerRules(is_compiling)
    with Connection(hub, rules) as connection:
        while not stop.is_set():
            if job := connection.wait_for(rules.next_job):
                done = work(job)
                with connection.editing():
                    rules.finish(job, done)


def warm_up(recipe: Recipe) -> None:
    """Load or compile the method's kernels now, and not while a frame waits."""
    page = np.full((96, 128), 220, np.uint8)
    page[8:-8, 8::12] = page[8:-8, 9::12] = page[8:-8, 10::12] = 30
    page[32:72, 40:96] = 30  # a solid has kernels of its own
    with suppress(ValueError):
        make_pages([page], Recipe(method=recipe.method, parameters=recipe.parameters))
        if recipe.disparity or recipe.flatten:
            marks = np.random.default_rng(0).choice(np.array([0, 255], np.uint8), (40, 160)).repeat(4, 0).repeat(4, 1)
            make_pages([marks, np.roll(marks, -5, axis=1)], Recipe(disparity=True))
        if recipe.calibration and (size := recipe.calibration[0]["size"]):  # its maps take several frames' time
            make_pages([np.zeros(size[::-1], np.uint8)] * 2, Recipe(calibration=recipe.calibration))


def work(job: JobMessage) -> DoneMessage:
    """Whatever goes wrong with a frame is that frame's result."""
    try:
        recipe = Recipe.checked(job.recipe, "the frame's recipe")
        views = _views(job.parts, recipe)
        pages = make_pages(views, recipe, job.dpi)
        outcome = Outcome(
            method=recipe.method,
            parameters=pages[0].method.model_dump() if pages else recipe.parameters,
            findings=to_jsonable_python(pages[0].findings) if pages else {},
            sharpness=tuple(map(sharpness, views)) if job.pictures else (),
        )
        parts = (part for number, page in enumerate(pages) for part in _parts(page, number, job))
        return DoneMessage(ticket=job.ticket, outcome=outcome, parts=tuple(parts))
    except Exception as error:
        log.debug("A frame failed.", exc_info=not isinstance(error, InkstreamError))
        method, cause = str(job.recipe.get("method"))[:100], as_text(one_line(error))
        outcome = Outcome(method=method, error=cause, out_of_memory=is_out_of_memory(error))
        return DoneMessage(ticket=job.ticket, outcome=outcome)


def _views(parts: Sequence[Part], recipe: Recipe) -> list[Gray]:
    """Each one fused from its shots, if the recipe asks for that."""
    best, channel = [part for part in parts if not part.shot], make_method(recipe.method, recipe.parameters).gray
    if len(best) not in (1, 2):
        raise BadFile(f"A frame has one view or two, not {len(best)}.")
    if not recipe.fuse:
        return [_decode(part, channel) for part in best]
    from stream.geometry.fusion.merging import fused  # SciPy is slow to import

    others = ([part for part in parts if part.shot and part.view == first.view] for first in best)
    return [
        fused([_decode(part, channel) for part in (first, *more)]) for first, more in zip(best, others, strict=True)
    ]


def _decode(part: Part, channel: Channel) -> Gray:
    if part.holds == "gray":
        return rows(part)
    data = content(part)
    with opened(data) as image:
        if image.format not in ("JPEG", "MPO") or image.size != (part.width, part.height):
            raise BadFile("it is not the JPEG that its header announced")
        return decode(image, data, channel, 0).gray


def _parts(page: Page, number: int, job: JobMessage) -> Iterator[Part]:
    for name, view, binary in zip(view_names(len(page.views)), page.views, page.binaries, strict=True):
        yield pack_bits(name, binary, page=number, dpi=page.dpi)
        if job.pictures:
            yield pack_jpeg(name, "picture", view, _PICTURE_QUALITY, page=number)
    if page.disparity:
        yield pack_cells(page.disparity, page.rig.reprojection if page.rig else None)
        if page.rig and job.stored:
            yield pack("left", "gray", page.disparity.shape, page.views[0])
        if job.pictures:
            yield pack_jpeg("left", "disparity-picture", depth_files.colour_cells(page.disparity), _PICTURE_QUALITY)
