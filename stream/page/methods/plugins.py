"""Methods that other packages add, through the entry point group `inkstream.methods`."""

import inspect
import logging
import re
from collections.abc import Container
from importlib.metadata import entry_points

from stream.errors import one_line
from stream.page.methods.method import Method

log = logging.getLogger(__name__)

GROUP = "inkstream.methods"


def load_plugins(taken: Container[str]) -> dict[str, type[Method]]:
    """Each by its entry point's name. One that is broken is named and left out, so that the others still work."""
    found: dict[str, type[Method]] = {}
    for entry in sorted(entry_points(group=GROUP), key=lambda each: each.name):
        try:
            if entry.name in taken or entry.name in found or not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", entry.name):
                raise ValueError("its name is taken, or is not a short word in lower case")
            method = entry.load()
            if not (isinstance(method, type) and issubclass(method, Method)) or inspect.isabstract(method):
                raise TypeError("it is no subclass of stream.Method that has `separate`")
            method().model_dump_json()
            method.options()
        except Exception as error:
            log.warning("Ignoring the method %s of %s: %s", entry.name, entry.value, one_line(error))
        else:
            method.name = entry.name
            found[entry.name] = method
    return found
