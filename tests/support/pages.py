"""The first job, called on plain arrays."""

from stream.nodes.parameter_lock import ParameterLock, Report
from stream.nodes.wire.messages import Outcome
from stream.page.frame import Frame
from stream.page.making import make_pages


def pages_from(views, recipe, dpi=None):
    return make_pages(Frame(tuple(views), dpi=dpi), recipe)


def pinned_on(views, recipe):
    """The recipe, with all that is worked out for those views written in."""
    first = pages_from(views, recipe)[0]
    return recipe.pinned(first.parameters, first.findings)


def streamed(frames, recipe):
    """Each frame's recipe and page, where a worker reports on each frame before the next."""
    reports = [None]
    lock = ParameterLock(lambda: reports[-1], can_wait=True)
    for index, frame in enumerate(frames):
        (page,) = pages_from(frame, sent := lock.recipe_for(index, frame[0], recipe))
        outcome = Outcome(parameters=page.parameters, findings=page.findings.as_table())
        reports.append(Report(index, outcome, lambda frame=frame: frame[0]))
        yield sent, page
