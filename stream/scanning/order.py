"""The order of a scan's pages, as a linked list: a change takes the same time however many there are."""

from collections.abc import Iterator

from stream.scanning.events import PageId


class PageOrder:
    """None stands both before the first page and after the last."""

    def __init__(self) -> None:
        self._next: dict[PageId | None, PageId | None] = {None: None}
        self._previous = dict(self._next)

    def __iter__(self) -> Iterator[PageId]:
        return self.beyond(None, forwards=True)

    def beyond(self, page: PageId | None, forwards: bool) -> Iterator[PageId]:
        """The pages after that one, or those before it, from the nearest on."""
        links = self._next if forwards else self._previous
        while page := links[page]:
            yield page

    def put_before(self, page: PageId, other: PageId | None) -> None:
        if page != other:
            self.remove(page)
            previous = self._previous[other]
            self._next[previous], self._previous[page] = page, previous
            self._next[page], self._previous[other] = other, page

    def put_after(self, page: PageId, other: PageId) -> None:
        self.put_before(page, self._next[other])

    def remove(self, page: PageId) -> None:
        if page in self._next:
            previous, following = self._previous.pop(page), self._next.pop(page)
            self._next[previous], self._previous[following] = following, previous
