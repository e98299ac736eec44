"""The generated scene as a source: a stereo rig that needs no hardware."""

from itertools import count

from stream.page.frame import Frame
from stream.sources.generated.book import OpenBook
from stream.sources.generated.scene import Scene
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.sources.viewer_timeout import ViewerTimeout


class GeneratedRig(Source):
    """Both views of a scene: so many frames, and then more for as long as somebody is watching."""

    name = "demo"
    continuous = endless = has_pairs = True
    fps = 20

    def __init__(self, scene: Scene | OpenBook, least_frames: int) -> None:
        self._scene, self._least_frames = scene, least_frames
        scene.pair()  # the first one draws the page

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        viewers = ViewerTimeout(self, patience=0)
        for number in filter(wanted, count()):
            if not viewers.is_there() and number >= self._least_frames:
                return
            yield Frame(self._scene.pair(number), f"scene#{number}")
