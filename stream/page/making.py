"""The first of the two jobs: fuse, deblur, find the geometry, resample once, match focus, binarize, match, tone.

The same frame and recipe always give the same bytes, whichever command or machine asks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import cv2
import numpy as np

from stereo import focus
from stream.errors import BadFile
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Dpi, Gray, Pixels, half_size, has_colour, size_within, to_gray, to_pixels
from stream.page import depth
from stream.page.frame import Frame, picture_of
from stream.page.methods import make_method
from stream.page.methods.method import Method
from stream.page.methods.polarity import Polarity
from stream.page.page import Page, numbered
from stream.page.recipe import Findings, Recipe
from stream.page.restore.deblur import Restoration, deblurred
from stream.page.restore.glare import is_burnt_out
from stream.page.restore.light import Light
from stream.page.shaping import GrayPage, shape_pages
from stream.page.tone.layers import Cut, layered
from stream.page.tone.lit_page import SIDE
from stream.settings.groups import Tone

_LEAST_UNRECOVERED = 0.005  # of a page


def make_pages(frame: Frame, recipe: Recipe) -> list[Page]:
    """The pages in one frame, in reading order. There is at least one."""
    pictures, dpi = fused_pictures(frame, recipe)
    restorations = [_restored(picture, recipe) for picture in pictures]
    pictures = [each.pixels for each in restorations]
    method = make_method(recipe.method, recipe.parameters)
    grays = [to_gray(picture, method.gray) for picture in pictures]
    pages, findings = shape_pages(grays, recipe, dpi, recipe.has_colour_rig and has_colour(pictures[0]))
    shown = _pictures_for_depth(pages[0], pictures) if recipe.disparity else ()
    if recipe.match_focus or recipe.disparity:
        method = method.for_matching()
    if recipe.match_focus and not recipe.flatten:
        blur = depth.focus_difference(pages[0].views, recipe)
        pages = [replace(page, views=focus.equalize(page.views[0], page.views[1], blur)) for page in pages]
        findings = findings.replace(extra_blur=blur.sigma, blur_slope=tuple(blur.slope))
    if recipe.disparity:
        unit = pages[0].rig and pages[0].rig.unit_in_mm(recipe.calibration_unit)
        findings = findings.replace(matcher="ink" if recipe.matcher == "ink" else "gray", unit_mm=unit)
    if recipe.tone == "auto":
        findings = findings.replace(is_layered=True)
    method = method.resolve([view for page in pages for view in page.views])
    finished = [_finished(page, pictures, method, findings, recipe) for page in pages]
    doubts = [doubt for both in zip(pages, finished, strict=True) for doubt in _doubts(*both, restorations, recipe)]
    if pages[0].rig and finished[0].cells:
        cells, doubt = depth.checked(finished[0].cells, pages[0].views, recipe, pages[0].rig)
        finished, doubts[0] = [replace(finished[0], cells=cells)], doubt or doubts[0]
    findings = findings.with_warnings(doubts)
    return numbered(replace(page, findings=findings, pictures=shown) for page in finished)


def fused_pictures(frame: Frame, recipe: Recipe) -> tuple[list[Pixels], Dpi | None]:
    """The frame's views decoded, and each made from its shots if the recipe asks for that; and their DPI."""
    if len(frame.views) not in (1, 2):
        raise BadFile(f"A frame has one view or two, not {len(frame.views)}.")
    channel = recipe.channel
    best = [picture_of(view, channel) for view in frame.views]
    pictures = [to_pixels(picture.pixels, channel) for picture in best]
    dpi = frame.dpi or best[0].dpi
    if not recipe.fuse:
        return pictures, dpi
    from stream.page.geometry.fusion import fused

    others = [[to_pixels(picture_of(view, channel).pixels, channel) for view in shot] for shot in frame.more_shots]
    return [fused(shots) for shots in zip(pictures, *others, strict=True)], dpi


def _pictures_for_depth(page: GrayPage, pictures: Sequence[Pixels]) -> Sequence[Pixels]:
    """The cameras' rectified pictures, in colour if they have any."""
    if not any(map(has_colour, pictures)):
        return page.views
    return [page.cut_from(pictures, view, page.views[view].shape[::-1]) for view in range(len(page.views))]


def _restored(picture: Pixels, recipe: Recipe) -> Restoration:
    return deblurred(picture) if recipe.deblurs else Restoration(picture)


def _doubts(page: GrayPage, made: Page, restorations: Sequence[Restoration], recipe: Recipe) -> Iterator[str]:
    """For each of a page's views, what the photo doesn't show of it; or nothing."""
    is_a_document = recipe.crop or recipe.flatten or recipe.tone == "auto"
    for view, (gray, bitmap) in enumerate(zip(page.views, made.bitmaps, strict=True)):
        if is_a_document and is_burnt_out(gray, bitmap.pixels()):
            yield "Glare has burnt out some of the print. Take it again without the flash, or at another angle."
        elif _shows_unrecovered_print(page, view, restorations):
            yield "Some of the print is too blurred to be restored. Check the focus, and hold the camera still."
        else:
            yield ""


def _shows_unrecovered_print(page: GrayPage, view: int, restorations: Sequence[Restoration]) -> bool:
    if restorations[page.plan.sides[view]].unrecovered is None:
        return False
    masks = [np.zeros((1, 1), np.uint8) if each.unrecovered is None else each.unrecovered for each in restorations]
    size = size_within(page.views[view], 400)
    on_page = page.cut_from(masks, view, size)
    if (blank := page.blanks[view]) is not None:
        on_page = cv2.subtract(on_page, cv2.resize(blank, size))
    return bool(on_page.mean() > 255 * _LEAST_UNRECOVERED)


def _finished(page: GrayPage, pictures: Sequence[Pixels], method: Method, findings: Findings, recipe: Recipe) -> Page:
    pictures = [to_gray(each) for each in pictures] if recipe.tone == "gray" else pictures
    cuts: list[Cut] = [cache(partial(page.cut_from, pictures, view)) for view in range(len(page.views))]
    binaries = [
        _binarized(gray, blank, method, cut if method.sees_colour and has_colour(pictures[side]) else None)
        for gray, blank, cut, side in zip(page.views, page.blanks, cuts, page.plan.sides, strict=True)
    ]
    disparity = None
    if findings.matcher == "ink":
        disparity = depth.matched("ink", binaries, recipe, page.rig)
    elif findings.matcher == "gray":
        disparity = depth.matched("gray", page.views, recipe, page.rig, page.blanks[0])
    binaries, toned = _in_tone(recipe.tone, page, cuts, binaries, method.polarity)
    toned = [_with_channels_of(pictures[0], each) for each in toned]
    return Page(
        bitmaps=[Bitmap.of(binary, page.dpi) for binary in binaries],
        toned=[Bitmap.toned(pixels, page.dpi) for pixels in toned],
        parameters=method.model_dump(),
        findings=findings,
        cells=disparity,
        reprojection=page.rig.reprojection if page.rig and recipe.disparity else None,
        views=page.views,
    )


def _binarized(gray: Gray, blank: Gray | None, method: Method, in_colour: Cut | None) -> Binary:
    # The tones need the colours at that size, so they are cut only once.
    colour = cv2.resize(in_colour(size_within(gray, SIDE)), half_size(gray)) if in_colour else None
    binary = method.apply(gray, colour)
    return binary if blank is None else cv2.bitwise_or(binary, blank, dst=binary)


def _in_tone(
    tone: Tone, page: GrayPage, cuts: Sequence[Cut], binaries: list[Binary], polarity: Polarity
) -> tuple[list[Binary], list[Pixels]]:
    """The two-level views, and one to show for each of them; none if they are to be shown themselves."""
    if tone == "bw":
        return binaries, []
    results: list[tuple[Binary, Pixels | None]] = []
    is_dark = polarity == "light"
    for gray, binary, blank, cut in zip(page.views, binaries, page.blanks, cuts, strict=True):
        if tone == "auto":
            results.append(layered(cut, gray, binary, blank, is_dark))
        else:
            picture = cut(binary.shape[::-1])
            light = Light.on_dark_page(picture) if is_dark else Light.on(picture, blank)
            results.append((binary, light.removed_from(picture, blank)))
    binaries = [binary for binary, _ in results]
    if all(shown is None for _, shown in results):
        return binaries, []
    return binaries, [binary if shown is None else shown for binary, shown in results]


def _with_channels_of(picture: Pixels, shown: Pixels) -> Pixels:
    return cv2.cvtColor(shown, cv2.COLOR_GRAY2BGR) if shown.ndim < picture.ndim else shown
