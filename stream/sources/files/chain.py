"""Several videos, or videos and images, as one source."""

from collections.abc import Iterator, Sequence

from stream.sources.source import Frames, Identity, Source, Wanted, every_frame


class Chain(Source):
    """Each source's frames in turn, numbered through. It has the first one's name and frame rate."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.parts = sources
        self.has_pairs = all(source.has_pairs for source in sources)
        self.name, self.fps = sources[0].name, sources[0].fps
        self.continuous = all(source.continuous for source in sources)
        self.can_be_read_again = all(source.can_be_read_again for source in sources)
        self.total = sum(source.total or 0 for source in sources) or None

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        first = end = 0

        def is_wanted(number: int) -> bool:
            nonlocal end
            end = max(end, first + number + 1)  # a source asks about each of its frames
            return wanted(first + number)

        for source in self.parts:
            first = end
            yield from source.frames(is_wanted)

    def in_turn(self) -> Sequence[Source]:
        return [each for source in self.parts for each in source.in_turn()]

    def identities(self) -> Iterator[Identity]:
        return (identity for source in self.parts for identity in source.identities())


def chained(sources: Sequence[Source]) -> Source:
    """One source stays as it is."""
    return sources[0] if len(sources) == 1 else Chain(sources)
