"""The errors that users see. Each message is one line: the thing, the cause and the way out."""

import errno
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches

from stream.text import printable

_CLOSE = 0.75  # of two words' letters match
_SHORTEST_START = 3  # letters
_LONGEST_SHOWN = 200
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 100


class InkstreamError(Exception):
    """Something failed for a reason that the user can act on."""


class BadValue(InkstreamError, ValueError):
    """An argument or a setting is wrong."""


class BadFile(InkstreamError, ValueError):
    """A file can't be read as what it should be."""


class RegionOutsidePicture(BadValue):
    """The `region` setting reaches beyond a view."""


class JobFailed(InkstreamError):
    """A frame's pages could not be made, or a page could not be read."""


class ExecutorLost(InkstreamError):
    """The cluster that was doing the jobs has gone, so no more can be done."""


class ResultsGone(InkstreamError):
    """Results that were written have been deleted, moved or replaced during the work."""


class HubRefused(InkstreamError):
    """The hub won't have this program, for its key or its release. Trying again can't help."""


class NoOcrEngine(InkstreamError):
    """The OCR engine is installed nowhere, in any language."""


def brief(value: object) -> str:
    """A wrong value as a message shows it. It may be huge, or nested without end."""
    shown = _BRIEF.repr(value)
    return shown if len(shown) <= _LONGEST_SHOWN else f"{shown[:_LONGEST_SHOWN]}..."


def nearest(wrong: object, valid: Iterable[str]) -> str | None:
    """The valid choice that `wrong` is a slip for or the start of, if there is one. Leading dashes don't count."""
    choices = {choice.lstrip("-"): choice for choice in valid}
    word = str(wrong)[:100].lower().lstrip("-")
    longer = [choice for choice in choices if len(word) >= _SHORTEST_START and choice.startswith(word)]
    shuffled = [choice for choice in choices if sorted(choice) == sorted(word)]
    found = [*shuffled, *get_close_matches(word, choices, n=1, cutoff=_CLOSE), *sorted(longer, key=len)]
    return choices[found[0]] if found else None


def suggest(wrong: object, valid: Iterable[str]) -> str:
    """Name the valid choice that is close to `wrong`, or all of them if none is."""
    choices = list(valid)
    if not (found := nearest(wrong, choices)):
        return f"Choose from {', '.join(choices)}."
    word = str(wrong)
    if word != found and word.lower() == found.lower():
        return f"Did you mean {found}? The letter case counts."
    if word != found and word.strip() == found:
        return f"Did you mean {found}? Take out the space, tab or no-break space beside it."
    return f"Did you mean {found}?"


def is_out_of_memory(error: BaseException) -> bool:
    """Whether memory ran out. Python, the system and OpenCV each say so in their own way."""
    if type(error).__module__ == "cv2":
        return "Insufficient memory" in str(error) or "bad_alloc" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def one_line(error: BaseException) -> str:
    """What went wrong, without a traceback's detail."""
    if is_out_of_memory(error):
        text = "there was not enough memory for it"
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, ValueError | OSError | InkstreamError | KeyboardInterrupt):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return printable(" ".join(text.splitlines()).strip())
