"""What a worker works out from a frame."""

from typing import Annotated, Any, Literal

from pydantic import Field

from stream.page.geometry.depth.flat_page import FlatPage
from stream.page.geometry.page_geometry import PageGeometry
from stream.settings.declared import Declared

_Variance = Annotated[float, Field(ge=-4096, le=4096)]


class Measurements(Declared):
    """Those that a recipe can hold too. The worker then takes them as given, and doesn't measure."""

    homographies: list[tuple[float, ...]] | None = None
    """That rectify a pair which has no calibration; an empty list if none were found."""
    sheets: list[PageGeometry] | None = None
    """Page by page, one for each view."""
    flattened: Annotated[list[FlatPage], Field(min_length=1, max_length=4)] | None = None
    extra_blur: Annotated[float, Field(ge=-64, le=64)] | None = None
    """What gives both views one focus."""
    blur_slope: tuple[_Variance, _Variance] = (0, 0)

    @property
    def geometries(self) -> list[PageGeometry]:
        """Of each view of each page; none if the pages are the whole pictures."""
        return [page.sheet for page in self.flattened] if self.flattened else self.sheets or []


class Findings(Measurements):
    """All of them. The pages of a frame share these, and the manifest records them."""

    scale: Annotated[float, Field(gt=0)] | None = None
    """What `scale = "auto"` came to."""
    matcher: Literal["ink", "gray"] | None = None
    """The one that found the disparity."""
    row_error: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """In pixels, where it was asked for and the views show it."""
    is_layered: bool = False
    """Its pages' tones are those of `tone = "auto"`, so a PDF can hold them in layers."""
    warnings: list[str] = []
    """For each of the `geometries`, what it may lack or what makes it hard to read. Empty if all are well."""

    def as_table(self) -> dict[str, Any]:
        """Only what was found."""
        found = {name for name, field in Findings.model_fields.items() if getattr(self, name) != field.default}
        return self.model_dump(mode="json", include=found) if found else {}
