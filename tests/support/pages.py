"""The first job, called on plain arrays."""

from stream.pipeline.frame import Frame
from stream.pipeline.process import make_pages


def pages_from(views, recipe, dpi=None):
    return make_pages(Frame(tuple(views), dpi=dpi), recipe)


def pinned_on(views, recipe):
    """The recipe, with all that is worked out for those views written in."""
    first = pages_from(views, recipe)[0]
    return recipe.pinned(first.parameters, first.findings)
