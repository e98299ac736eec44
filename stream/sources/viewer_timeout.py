"""Keeping a stream alive for whoever is watching it."""

import time

from stream.sources.source import Source

FIRST_VIEWER_SECONDS = 30
"""How long files that are only shown wait for someone to look."""

_RETURN_SECONDS = 5  # a page that is loaded again is away for a moment


class ViewerTimeout:
    """Whether a source has a viewer, or may be about to get its first within `patience` seconds."""

    def __init__(self, source: Source, patience: float) -> None:
        self._source, self._until = source, time.perf_counter() + patience

    def is_there(self) -> bool:
        """Ask often."""
        if self._source.is_watched:
            self._until = time.perf_counter() + _RETURN_SECONDS
        return time.perf_counter() < self._until
