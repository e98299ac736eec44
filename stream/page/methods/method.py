"""What all methods have in common."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, TypeVar

from pydantic import Field

from stream.errors import BadValue
from stream.image.pixels import Binary, Channel, Gray, Pixels
from stream.page.methods.grounds import Grounds
from stream.page.methods.polarity import Polarity, dark_on_light, detect_polarity, page_polarity
from stream.page.methods.survey import Survey, survey
from stream.settings.declared import Declared

MAX_WINDOW = 255  # the kernels' sums and counts are exact up to here

Auto: TypeAlias = Literal["auto"]
Window: TypeAlias = Auto | Annotated[int, Field(ge=1, le=MAX_WINDOW)]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Percent: TypeAlias = Annotated[float, Field(ge=0, le=100)]
Number = TypeVar("Number", int, float)


class Method(Declared):
    """A way to binarize, with its parameters. A subclass declares them as fields, and its formula in `separate`.

    Another package adds one by naming it in the entry point group `inkstream.methods`.

    Args:
        polarity: Whether the ink is dark or light. `separate` always gets dark ink on light paper.
        gray: How colour becomes gray.
        **data: The subclass's own parameters.

    Raises:
        ValueError: A parameter is unknown, or out of its range.

    Example:
        >>> class Fixed(stream.Method):
        ...     level: int = 128
        ...     def separate(self, gray):
        ...         return np.where(gray < self.level, 0, 255).astype(np.uint8)
    """

    name: ClassVar[str]
    paper: ClassVar[Mapping[str, Any] | None] = None
    """The parameters that give the method as its paper has it."""
    match: ClassVar[Mapping[str, Any] | None] = None
    """The parameters that keep the sign of a scene's texture, which is what a stereo matcher needs."""
    sees_colour: ClassVar[bool] = False
    """Whether `separate_in_colour` makes use of the colour."""

    polarity: Polarity = "page"
    """Dark or light ink; page decides for the whole, and auto by region. With a preset or a threshold it is dark."""
    gray: Channel = "luma"
    """How colour becomes gray; max keeps highlighted text readable."""

    @classmethod
    def summary(cls) -> str:
        """The first line of the docstring, for lists of methods."""
        return (cls.__doc__ or "").strip().partition("\n")[0]

    @property
    def is_checked(self) -> bool:
        """Whether the result is mended where print lies on a dark ground. That goes with following the ink."""
        return bool(getattr(self, "follow", 0))

    @abstractmethod
    def separate(self, gray: Gray) -> Binary:
        """Separate dark ink from light paper. Every `auto` has been resolved by now."""

    def separate_in_colour(self, gray: Gray, colour: Pixels | None) -> Binary:
        """The same with the page's colours at hand, at half its size and rounded up; or None if it has none."""
        return self.separate(gray)

    def implied(self) -> dict[str, Any]:
        """The values of `auto` that follow from the other parameters, whatever the page is like."""
        return {}

    def automatic(self, page: Survey) -> dict[str, Any]:
        """The value that each other parameter takes if it is `auto`."""
        return {}

    def resolve(self, views: Sequence[Gray]) -> Self:
        """Replace each `auto` by one value for all views. Polarity stays `auto` on a page that has both."""
        known = {name: value for name, value in self.implied().items() if getattr(self, name) == "auto"}
        if self.polarity == "auto":
            known["polarity"] = detect_polarity(views)
        elif self.polarity == "page":
            known["polarity"] = page_polarity(views)
        method = self.replace(**known) if known else self
        open_names = [name for name, value in vars(method).items() if value == "auto" and name != "polarity"]
        if not open_names:
            return method
        values = method.automatic(survey([dark_on_light(view, method.polarity) for view in views]))
        return method.replace(**{name: values[name] for name in open_names})

    def for_matching(self) -> Self:
        """The method as it suits views that are to be matched. Call it before `resolve`.

        A matcher can't place the inside of a solid, nor a faint stroke that only one view shows. So a method that
        would follow the ink keeps to one threshold.
        """
        return self.replace(follow=0.0) if getattr(self, "follow", None) == "auto" else self

    def apply(self, gray: Gray, colour: Pixels | None = None) -> Binary:
        """Binarize one view. Call it on what `resolve` returned."""
        gray = dark_on_light(gray, self.polarity)
        binary = self.separate_in_colour(gray, colour if self.polarity == "dark" else None)
        if getattr(binary, "shape", None) != gray.shape or binary.dtype != "uint8":  # another package's slip
            raise BadValue(f"{self.name} must give a uint8 array of the view's shape, with ink 0 and paper 255.")
        return Grounds(gray).mended(binary) if self.is_checked else binary


class WindowMethod(Method):
    """A method that looks at a square around each pixel."""

    strokes_a_window: ClassVar[float] = 8

    window: Window = "auto"
    """The side of the window, in pixels; auto follows the text size."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        return {"window": page.window(self.strokes_a_window)}


def resolved(value: Number | Auto) -> Number:
    """A parameter's number, for the type checker: `Method.resolve` has replaced its `auto`."""
    assert not isinstance(value, str), "call resolve() first"
    return value
