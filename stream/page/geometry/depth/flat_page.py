"""What flattening found for one page, as it is stored and sent."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from stream.image.pixels import MM_AN_INCH
from stream.page.geometry.page_geometry import PageGeometry

_PAGE_LENGTHS = 60, 1000  # mm. No page is in this range both in mm and in metres, or in cm, inches or squares.


class FlatPage(BaseModel):
    """A page's geometry in one of the two rectified views."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    view: Literal["left", "right"]
    sheet: PageGeometry
    pixel: Annotated[float, Field(gt=0)] | None = None
    """The length of one of the result's pixels on the paper, in the calibration's unit."""
    fallback: Annotated[str, Field(max_length=200)] | None = None
    """Why the page's surface wasn't measured, and it was flattened as `crop` does."""

    def dpi(self, unit: float | Literal["auto"]) -> float | None:
        """`unit` is the calibration's, in mm. Auto is mm or metres, if either gives a page's size."""
        if self.pixel is None:
            return None
        shortest, longest = _PAGE_LENGTHS
        length = self.pixel * max(self.sheet.size)
        units = [each for each in (1, 1000) if shortest <= length * each <= longest] if unit == "auto" else [unit]
        return round(MM_AN_INCH / (self.pixel * units[0]), 2) if units else None
