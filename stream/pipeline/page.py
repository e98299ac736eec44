"""What the pipeline makes of a frame. Every output takes this."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from stereo.grid import Grid
from stereo.rig import Matrix
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Dpi, Gray
from stream.ocr.text import Text
from stream.pipeline.findings import Findings


@dataclass(frozen=True, eq=False)
class Page:
    """One finished page, as one camera or two saw it. Each sequence has its one view, or the left and the right."""

    bitmaps: Sequence[Bitmap]
    """In two levels."""
    toned: Sequence[Bitmap] = ()
    """In gray or colour, if the tone asks for that."""
    text: Text | None = None
    """Of its first view, once OCR has read it."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The method's, with every `auto` resolved."""
    findings: Findings = field(default_factory=Findings)
    disparity: Grid | None = None
    reprojection: Matrix | None = None
    """From the disparity to points in space, if there is a calibration."""
    views: Sequence[Gray] = ()
    """The gray pictures that were binarized. From a worker, only what a point cloud needs."""

    @property
    def shown(self) -> Sequence[Bitmap]:
        """In the tone that was asked for."""
        return self.toned or self.bitmaps

    @property
    def binaries(self) -> list[Binary]:
        return [bitmap.pixels() for bitmap in self.bitmaps]

    @property
    def dpi(self) -> Dpi | None:
        return self.bitmaps[0].dpi

    def each_view(self) -> list[Self]:
        """A page for each view, as a file or a document holds them. The text stays with the first."""
        return [
            replace(self, bitmaps=[bitmap], toned=self.toned[side : side + 1], text=None if side else self.text)
            for side, bitmap in enumerate(self.bitmaps)
        ]

    def turned(self, quarter_turns: int) -> Self:
        """Clockwise. It must not have been read yet."""
        bitmaps, toned = ([each.turned(quarter_turns) for each in kind] for kind in (self.bitmaps, self.toned))
        return replace(self, bitmaps=bitmaps, toned=toned)
