"""From a source's pictures to a frame's views."""

from dataclasses import replace

from stereo.errors import StereoError
from stereo.rectify import split
from stream.errors import RegionOutsidePicture
from stream.image.pixels import ChannelOrColour, to_pixels
from stream.page.frame import Frame, ImageFile, picture_of
from stream.settings.groups import PairSettings


def arrange(frame: Frame, layout: PairSettings, channel: ChannelOrColour) -> Frame:
    """With the views in that channel, and split, cut and swapped as the settings say. Else one file stays as it is."""
    is_joined = layout.side_by_side or layout.top_bottom
    needs_pixels = is_joined or layout.region
    if not frame.views or (isinstance(frame.views[0], ImageFile) and len(frame.views) == 1 and not needs_pixels):
        return frame
    pictures = [picture_of(view, channel) for view in frame.views]
    views = [to_pixels(picture.pixels, channel) for picture in pictures]
    if is_joined:
        try:
            views = [to_pixels(half, channel) for half in split(views[0], stacked=layout.top_bottom)]  # contiguous
        except StereoError as error:
            return replace(frame, views=(), error=str(error))
    if layout.region:
        width, height, left, top = layout.box
        if outside := [view.shape[1::-1] for view in views if left + width > view.shape[1] or top + height > len(view)]:
            raise RegionOutsidePicture("--region {} doesn't fit a view of {}x{}.".format(layout.region, *outside[0]))
        views = [view[top : top + height, left : left + width].copy() for view in views]
    way, jpegs = -1 if layout.swap else 1, () if needs_pixels else frame.jpegs
    return replace(frame, views=tuple(views[::way]), jpegs=jpegs[::way], dpi=frame.dpi or pictures[0].dpi)
